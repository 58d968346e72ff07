package encoders_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/yangbridge/yangbridge/encoders"
	"github.com/yangbridge/yangbridge/internal/testenv"
	"github.com/yangbridge/yangbridge/snmodel"
	"github.com/yangbridge/yangbridge/snmodel/schema"
)

// instancesEach is how many instances of each notification are compared, at the least.
const instancesEach = 4

func TestEveryIETFNotificationAgreesWithYanglint(t *testing.T) {
	program := testenv.Program(t, "yanglint")
	sources, err := schema.ReadDirs(testenv.Shared(t, "yang/ietf"))
	if err != nil {
		t.Fatal(err)
	}
	set, _ := schema.Load(sources)
	sources = append(sources, deriveIdentities(t, set)...)
	set, _ = schema.Load(sources)
	files := map[string]moduleFile{}
	for _, s := range sources {
		if h, err := schema.Inspect(s.Text); err == nil && h.Revision >= files[h.Name].Revision {
			files[h.Name] = moduleFile{h, s.Name}
		}
	}
	byModule := map[string][]*schema.Node{}
	for _, n := range set.Notifications() {
		byModule[n.Module.Name] = append(byModule[n.Module.Name], n)
	}
	var compared, nested, instances atomic.Int64
	t.Run("modules", func(t *testing.T) {
		for module, notifications := range byModule {
			t.Run(module, func(t *testing.T) {
				t.Parallel()
				y := &yanglint{t: t, program: program, dir: t.TempDir(), files: files}
				y.generator = &generator{
					Rand: rand.New(rand.NewPCG(1, uint64(crc32.ChecksumIEEE([]byte(module))))), set: set,
					fixed: map[*schema.Node]string{},
				}
				counts := y.compare(notifications)
				for _, n := range notifications {
					if counts[n] < instancesEach {
						t.Errorf("%s: yanglint took %d instances, and last said: %s", n.Path(), counts[n], y.refusals[n])
						continue
					}
					compared.Add(1)
					instances.Add(int64(counts[n]))
					if n.Parent != nil {
						nested.Add(1)
					}
				}
			})
		}
	})
	got := fmt.Sprintf("%d notifications compared, %d of them nested", compared.Load(), nested.Load())
	t.Logf("%s; %d instances", got, instances.Load())
	if want := "141 notifications compared, 25 of them nested"; got != want {
		t.Errorf("%s, want %s", got, want)
	}
}

// deriveIdentities writes a module for each base in a notification that only vendors derive from.
func deriveIdentities(t *testing.T, set *schema.Set) (sources []schema.Source) {
	dir, done := t.TempDir(), map[*schema.Identity]bool{}
	var visit func(n *schema.Node)
	visit = func(n *schema.Node) {
		for _, c := range n.Children {
			visit(c)
		}
		if n.Type == nil || n.Type.Resolved().Kind != snmodel.Identityref || len(n.Type.Resolved().Identities()) > 0 {
			return
		}
		if base := n.Type.Resolved().Bases[0]; !done[base] {
			done[base] = true
			name := fmt.Sprint("vendor-", len(done))
			s := schema.Source{Name: filepath.Join(dir, name+".yang"), Text: fmt.Sprintf(
				`module %s { yang-version 1.1; namespace "urn:example:%[1]s"; prefix v; import %s { prefix b; } identity own { base b:%s; } }`,
				name, base.Module.Name, base.Name)}
			if err := os.WriteFile(s.Name, []byte(s.Text), 0o600); err != nil {
				t.Fatal(err)
			}
			sources = append(sources, s)
		}
	}
	for _, n := range set.Notifications() {
		visit(n)
	}
	return sources
}

// yanglint compares the notifications of one module.
type yanglint struct {
	*generator
	t            *testing.T
	program, dir string
	files        map[string]moduleFile
	refusals     map[*schema.Node]string
}

type moduleFile struct {
	schema.Header
	path string
}

type sample struct {
	def   *schema.Node
	xml   string
	event snmodel.Event
	json  []byte // as yanglint converts xml
}

// compare returns how many instances of each notification were compared.
func (y *yanglint) compare(notifications []*schema.Node) map[*schema.Node]int {
	t, d := y.t, &encoders.Decoder{Schema: y.set}
	counts := map[*schema.Node]int{}
	y.refusals = map[*schema.Node]string{}
	var taken []sample
	for round := range 6 {
		var batch []sample
		for _, def := range notifications {
			for i := counts[def]; i < instancesEach; i++ {
				y.optional, y.conditional = []float64{1, 0.8, 0.5, 0.2}[i]/float64(1+round/2), 0
				if i == 2 && round == 0 || round%2 == 1 && round > 1 {
					y.conditional = 0.5
				}
				y.forget()
				s := sample{def: def, xml: y.xml(y.event(def))}
				s.event = decodeTyped(t, d, []byte(s.xml))
				if got := s.event.Notification(); got.Def != def.Def {
					t.Errorf("the notification is %s, want %s", got.Name, def.Path())
				}
				checkRoundTrips(t, d, &s.event)
				batch = append(batch, s)
			}
		}
		// A run ends at the first instance that breaks a when or must statement.
		for len(batch) > 0 {
			out, refusal := y.run("notif", "xml", "json", batch, func(s sample) []byte { return []byte(s.xml) })
			for i, text := range out {
				batch[i].json = text
				counts[batch[i].def]++
			}
			taken, batch = append(taken, batch[:len(out)]...), batch[len(out):]
			if len(batch) > 0 {
				y.refusals[batch[0].def], batch = refusal, batch[1:]
				if strings.Contains(refusal, "Parsing schema module") {
					return counts
				}
			}
		}
	}
	if len(taken) == 0 {
		return counts
	}

	// Our XML of yanglint's JSON, and our JSON, each go through yanglint again.
	fromXML, refusal1 := y.run("nc-notif", "xml", "json", taken, func(s sample) []byte {
		e := decodeTyped(t, d, s.json)
		e.Time = tenOClock
		return encoders.AppendXMLNotification(nil, &e)
	})
	fromJSON, refusal2 := y.run("notif", "json", "xml", taken, func(s sample) []byte { return encoders.AppendJSON(nil, &s.event.Root) })
	if len(fromXML) < len(taken) || len(fromJSON) < len(taken) {
		t.Fatalf("yanglint refused our output:\n%s\n%s", refusal1, refusal2)
	}
	for i, s := range taken {
		sameJSON(t, "XML to JSON", encoders.AppendJSON(nil, &s.event.Root), s.json)
		sameJSON(t, "JSON to XML", fromXML[i], s.json)
		back := decodeTyped(t, d, fromJSON[i])
		sameJSON(t, "yanglint's XML to JSON", encoders.AppendJSON(nil, &back.Root), s.json)
	}
	return counts
}

// run converts a batch in one process. It returns the outputs up to the first refusal, and that.
func (y *yanglint) run(kind, from, to string, batch []sample, text func(sample) []byte) (out [][]byte, refusal string) {
	write := func(name string, data []byte) string {
		path := filepath.Join(y.dir, name)
		if err := os.WriteFile(path, data, 0o600); err != nil {
			y.t.Fatal(err)
		}
		return path
	}
	args := []string{"-Q", "-t", kind, "-f", to, "-p", testenv.Shared(y.t, "yang/ietf")}
	if y.hasXPath { // yanglint translates it only with its own revision of ietf-yang-types, so it must find no other
		args = append(args[:len(args)-2], "-D", "-D")
	}
	if len(y.state.children) > 0 {
		var state []byte
		for _, top := range y.state.children {
			state = append(state, y.xml(top)...)
		}
		args = append(args, "-O", write("state.xml", state))
	}
	for _, m := range y.modules {
		args = y.appendFiles(args, m.Name)
	}
	for i, s := range batch {
		args = append(args, write(fmt.Sprint(i, ".", from), text(s)))
	}
	var stderr strings.Builder
	cmd := exec.Command(y.program, args...)
	cmd.Dir, cmd.Env, cmd.Stderr = y.dir, append(os.Environ(), "TZ=UTC"), &stderr
	stdout, err := cmd.Output()
	if err != nil {
		refusal = fmt.Sprintf("%v: %.1000s", err, stderr.String())
	}
	for r := encoders.NewReader(bytes.NewReader(stdout), encoders.Limits{}); ; {
		m, err := r.Next()
		if errors.Is(err, io.EOF) {
			return out, refusal
		} else if err != nil {
			y.t.Fatal(err)
		}
		out = append(out, m.Data)
	}
}

// appendFiles names a module after its imports, since only a module that is named has its features on.
// The two modules of types are left to yanglint.
func (y *yanglint) appendFiles(args []string, module string) []string {
	f := y.files[module]
	if module == "ietf-yang-types" || module == "ietf-inet-types" || slices.Contains(args, f.path) {
		return args
	}
	for _, d := range f.Imports {
		args = y.appendFiles(args, d.Name)
	}
	return append(args, f.path)
}

func sameJSON(t *testing.T, what string, got, want []byte) {
	t.Helper()
	if !reflect.DeepEqual(parseJSON(t, got), parseJSON(t, want)) {
		var compact bytes.Buffer
		_ = json.Compact(&compact, want)
		t.Errorf("%s:\n got %s\nwant %s", what, got, &compact)
	}
}

func parseJSON(t *testing.T, text []byte) (value any) {
	t.Helper()
	d := json.NewDecoder(bytes.NewReader(text))
	d.UseNumber()
	if err := d.Decode(&value); err != nil {
		t.Fatalf("%v in %s", err, text)
	}
	return value
}
