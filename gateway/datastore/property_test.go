package datastore

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/yangbridge/yangbridge/encoders"
	"github.com/yangbridge/yangbridge/gateway"
	"github.com/yangbridge/yangbridge/gateway/access"
	"github.com/yangbridge/yangbridge/gateway/internal/push"
	"github.com/yangbridge/yangbridge/internal/testenv"
	"github.com/yangbridge/yangbridge/snmodel"
)

var seeds = flag.Int("seeds", 6, "how many random histories to run")

// genes describe a device's data. Changing one changes little of it.
type genes [48]uint8

func (g *genes) mutate(random *rand.Rand) {
	for range 1 + random.IntN(4) {
		g[random.IntN(len(g))] = uint8(random.IntN(4))
	}
}

func (g *genes) members() string {
	at := 0
	gene := func() int { at++; return int(g[at-1]) }
	join := func(parts ...string) string {
		return strings.Join(strings.FieldsFunc(strings.Join(parts, "\n"), func(r rune) bool { return r == '\n' }), ",")
	}
	maybe := func(format string) string {
		if value := gene(); value > 0 {
			return strings.ReplaceAll(format, "#", fmt.Sprint(value))
		}
		return ""
	}
	list := func(name string, shuffled bool, entries ...string) string {
		for i := 0; shuffled && i < len(entries); i++ {
			k := gene() % len(entries)
			entries[i], entries[k] = entries[k], entries[i]
		}
		if all := join(entries...); all != "" {
			return `"` + name + `":[` + all + `]`
		}
		return ""
	}
	port := func(keys string) string {
		return maybe(`{` + join(keys, maybe(`"speed":#`), maybe(`"up":[null]`), maybe(`"x:speed":"#"`), maybe(`"stats":{"in":"#"}`),
			list("tag", false, maybe(`"t,#"`), maybe(`"u"`))) + `}`)
	}
	top := join(maybe(`"a":"<#&"`), maybe(`"secret":"#"`),
		list("port", true, port(`"kind":"m:fast","name":"Gi1/0, 'ü'%"`), port(`"kind":"m:slow","name":""`)),
		list("rule", true, maybe(`{"id":1,"act":"#"}`), maybe(`{"id":2}`), maybe(`{"id":3,"act":"#"}`), maybe(`{"id":1#}`)),
		list("dns", true, maybe(`"a b"`), maybe(`"b"`), maybe(`"c#"`), `"d"`),
		`"log":{`+join(list("entry", false, maybe(`{"text":"#"}`), maybe(`{"text":"#"}`)), list("seen", false, maybe("#"), maybe("#"), "3"))+`}`)
	return join(`"m:top":{`+top+`}`, list("m:host", true, maybe(`{"name":"h"}`), maybe(`{"name":"i#"}`)), list("m:note", false, maybe(`{"text":"#"}`)))
}

var selections = []string{
	"", "/m:top", "/top/port[speed > 1]", "//m:speed | //x:speed | /host", "/top/rule[act = '1'] | /top/dns[position() < 3]",
	"/top[a = '<1&']/*[not(self::m:log)]", `<top xmlns="urn:m"><port><speed>2</speed><tag/></port><rule/><log><seen/></log></top>`,
}

var encodings = []func([]byte, *snmodel.Event) []byte{
	encoders.AppendXMLNotification, encoders.AppendJSONNotification,
	func(dst []byte, e *snmodel.Event) []byte { return encoders.AppendCBORNotification(dst, e, "") },
}

// Whatever the data, the terms and the receiver's pace, applying the updates gives the selection.
func TestReceiverEndsWithTheSelectedState(t *testing.T) {
	for seed := range uint64(*seeds) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			run(t, Options{}, func(b *bench) { follow(b, rand.New(rand.NewPCG(seed, 8641))) })
		})
	}
}

func follow(b *bench, random *rand.Rand) {
	type follower struct {
		*receiver
		selection string
		push      snmodel.Push
		held      push.Trees
	}
	var followers []*follower
	for i, selection := range selections {
		p := snmodel.Push{OnChange: true, NoSyncOnStart: i%2 == 0, DampeningPeriod: snmodel.Centiseconds(random.IntN(2) * 100)}
		followers = append(followers, &follower{receiver: b.open(b.terms("r1", selection, p)), selection: selection, push: p})
	}
	set, operations := b.engine.Schema("r1"), map[string]bool{}
	receive := func(f *follower) {
		f.drain(func(e *snmodel.Event, err error) {
			if err != nil {
				b.Fatal(err)
			}
			for word := range strings.FieldsSeq(describe(&e.Root)) {
				operations[word] = true
			}
			f.held = apply(b.T, f.held, encodings[random.IntN(len(encodings))](nil, e), set)
		})
	}
	var g genes
	for range 30 {
		g.mutate(random)
	}
	for round := range 20 {
		for range 1 + random.IntN(6) {
			g.mutate(random)
			b.publish("", whole(g.members()))
			time.Sleep(time.Duration(random.IntN(400)) * time.Millisecond)
			switch f := followers[random.IntN(len(followers))]; random.IntN(12) {
			case 0:
				f.selection = selections[random.IntN(len(selections))]
				f.Change(b.terms("r1", f.selection, f.push))
			case 1:
				b.allow(access.Rule{Path: []string{"/m:top/secret", "/m:top/rule[id='2']", "/m:top/port/name"}[random.IntN(3)], Action: access.Deny})
				for _, f := range followers {
					f.Change(b.terms("r1", f.selection, f.push))
				}
			case 2:
				f.Resync()
			default:
				receive(f)
			}
		}
		all := apply(b.T, nil, []byte(whole(g.members())), set)
		for range 2 {
			time.Sleep(time.Second)
			for _, f := range followers {
				receive(f)
			}
		}
		for _, f := range followers {
			want := must(compile(f.selection).Select(b.engine.Rights("ann").Readable(snmodel.DefaultStream, "r1", all, set), set))
			if canonical(f.held) != canonical(want) {
				b.Fatalf("round %d, %q:\n got %s\nwant %s", round, f.selection, canonical(f.held), canonical(want))
			}
		}
	}
	for _, operation := range []string{"all", "create", "delete", "replace", "insert", "move"} {
		if !operations[operation] {
			b.Errorf("the history had no %s", operation)
		}
	}
}

// libyang accepts each kind of update by the official modules, and what it writes of them in the
// other encoding leads to the same state.
func TestYanglintAcceptsTheUpdates(t *testing.T) {
	yanglint, official, dir := testenv.Program(t, "yanglint"), testenv.Shared(t, "yang/ietf"), t.TempDir()
	write := func(name string, text []byte) string {
		if err := os.WriteFile(filepath.Join(dir, name), text, 0o600); err != nil {
			t.Fatal(err)
		}
		return filepath.Join(dir, name)
	}
	schemas := []string{"-p", official, "-F", "ietf-yang-push:on-change", filepath.Join(official, "ietf-yang-push@2019-09-09.yang")}
	for _, m := range modules {
		schemas = append(schemas, write(m.Name, []byte(m.Text)))
	}
	run(t, Options{}, func(b *bench) {
		const port = `"port":[{"kind":"m:fast","name":"a/b,c","speed":1,"up":[null]}],`
		var updates []*snmodel.Event
		keep := func(e *snmodel.Event, _ error) { updates = append(updates, e) }
		r := b.open(b.terms("r1", "", atOnce))
		r.drain(keep)
		b.set(port+`"a":"1","dns":["a","b"]`, `"a":"<&>","dns":["b","a","c"],"rule":[{"id":1}]`, port+`"dns":["b"],"rule":[{"id":2},{"id":1,"act":"x"}]`)
		r.drain(keep)
		set := b.engine.Schema("r1")
		want := canonical(b.mirror.Device("r1")[0].Trees)
		b.publish("audit", `{"ietf-yang-push:push-update":{"id":1,"datastore-contents":{},"incomplete-update":[null]}}`)
		r.drain(keep)
		patches := len(updates)
		r.Resync()
		r.drain(keep)
		b.open(b.terms("", "", eachSecond)).drain(keep)
		if patches != 5 || len(updates) != 7 {
			b.Fatalf("there are %d and %d updates", patches, len(updates))
		}
		for _, form := range []struct {
			from, to string
			encode   func([]byte, *snmodel.Node) []byte
		}{{"xml", "json", encoders.AppendXML}, {"json", "xml", encoders.AppendJSON}} {
			lint := func(texts ...[]byte) ([]byte, error) {
				args := append([]string{"-t", "notif", "-f", form.to}, schemas...)
				for i, text := range texts {
					args = append(args, write(fmt.Sprint(i, ".", form.from), text))
				}
				command, complaints := exec.Command(yanglint, args...), new(strings.Builder)
				command.Stderr = complaints
				output, err := command.Output()
				if err != nil {
					err = fmt.Errorf("%w: %s", err, complaints)
				}
				return output, err
			}
			var texts [][]byte
			for _, e := range updates {
				texts = append(texts, form.encode(nil, &e.Root))
			}
			output, err := lint(texts...)
			if err != nil {
				b.Fatalf("%s: %v", form.from, err)
			}
			var held push.Trees
			messages := encoders.NewReader(strings.NewReader(string(output)), encoders.Limits{})
			for i := range patches + 1 {
				if held = apply(b.T, held, must(messages.Next()).Data, set); i >= patches-1 && canonical(held) != want {
					b.Errorf("%s, update %d:\n got %s\nwant %s", form.from, i, canonical(held), want)
				}
			}
			if _, err := lint([]byte(strings.Replace(string(texts[1]), "create", "make", 1))); err == nil {
				b.Errorf("%s: an unknown operation was accepted", form.from)
			}
		}
	})
}

// The updates of r1, published as those of another device, give the mirror the same state of both.
func TestMirrorReadsTheUpdatesBack(t *testing.T) {
	run(t, Options{}, func(b *bench) {
		random, decoder := rand.New(rand.NewPCG(1, 8641)), encoders.Decoder{Schema: b.engine.Schema("copy")}
		r := b.open(b.terms("r1", "", dampened))
		var g genes
		for round := range 60 {
			for range 1 + random.IntN(4) {
				g.mutate(random)
				b.publish("", whole(g.members()))
			}
			if random.IntN(4) == 0 {
				r.Resync()
			}
			time.Sleep(time.Second)
			r.drain(func(e *snmodel.Event, _ error) {
				event := must(decoder.Decode(encodings[round%len(encodings)](nil, e)))
				must(b.engine.Publish(b.Context(), gateway.Batch{Device: "copy", Events: []snmodel.Event{event}}))
			})
			time.Sleep(time.Second)
			r.drain(func(e *snmodel.Event, _ error) {
				must(b.engine.Publish(b.Context(), gateway.Batch{Device: "copy", Events: []snmodel.Event{*e}}))
			})
			b.mirror.Sync(b.Context(), "")
			got, want := b.mirror.Device("copy")[0], canonical(b.mirror.Device("r1")[0].Trees)
			if canonical(got.Trees) != want || got.Incomplete != "" {
				b.Fatalf("round %d: %s\n got %s\nwant %s", round, got.Incomplete, canonical(got.Trees), want)
			}
		}
	})
}
