package push

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/yangbridge/yangbridge/encoders"
	"github.com/yangbridge/yangbridge/snmodel"
)

var box = snmodel.Module{Name: "m", Namespace: "urn:m"}

func TestCancelledChangesTakeBoundedMemory(t *testing.T) {
	version := func(name string) Trees { return Trees{box.Container("a", box.Leaf(name, snmodel.String, "1"))} }
	c := NewChanges(version("first"))
	for i := range 3 * maxChurn / 4096 {
		if c.Add(version(strings.Repeat("x", 4096)+strconv.Itoa(i)), nil); c.weight > maxChurn+1<<16 {
			t.Fatalf("the marks take %d bytes", c.weight)
		}
	}
	c.Add(version("last"), nil)
	update := ChangeUpdate(1, 0, c.Edits(nil, 1<<30), false)
	edits, err := new(Reader).Edits(&update, nil)
	if got, _ := Patch(version("first"), edits); err != nil || string(encoders.AppendJSON(nil, &got[0])) != `{"m:a":{"last":"1"}}` {
		t.Errorf("got %v, %v", got, err)
	}
	if edits := c.Edits(nil, 1<<14); Size(edits) > 1<<15 {
		t.Errorf("%d bytes were written", Size(edits))
	}
}

// With no schema, XML shows a list as a container, and a leaf-list as a leaf, while it has one entry.
func TestPatchesOfDataWithNoSchema(t *testing.T) {
	read := func(xml string) Trees {
		event, err := new(encoders.Decoder).Decode([]byte(`<push-update xmlns="urn:ietf:params:xml:ns:yang:ietf-yang-push"><datastore-contents>` +
			`<a xmlns="urn:m">` + xml + `</a></datastore-contents></push-update>`))
		if err != nil {
			t.Fatal(err)
		}
		trees, _ := new(Reader).Contents(&event.Root)
		return trees
	}
	// values leaves out the kinds and the order, which no target can tell.
	var values func(Trees) string
	values = func(trees Trees) string {
		var texts []string
		for _, n := range trees {
			texts = append(texts, n.Name+"="+n.Value+"{"+values(n.Children)+"}")
		}
		return strings.Join(slices.Sorted(slices.Values(texts)), " ")
	}
	shapes := []string{"<z>0</z>", "<b>1</b>", "<b>2</b>", "<b>1</b><b>2</b>", "<b>2</b><b>3</b>", "<b>1</b><b>1</b>", "<b><k>1</k></b>",
		"<b><k>1</k><v>2</v></b>", "<b><k>1</k></b><b><k>2</k></b>", "<b><k>1</k></b><b><k>2</k><v>1</v></b>", "<b>text<k>1</k></b>"}
	for seed := range uint64(100) {
		random := rand.New(rand.NewPCG(seed, 8072))
		var held Trees
		var story []string
		for c := NewChanges(nil); len(story) < 20; c = NewChanges(c.Latest()) {
			for range 1 + random.IntN(3) {
				story = append(story, shapes[random.IntN(len(shapes))])
				c.Add(read(story[len(story)-1]), nil)
			}
			message := encoders.AppendXML(nil, new(ChangeUpdate(1, 0, c.Edits(nil, 1<<30), false)))
			event, _ := new(encoders.Decoder).Decode(message)
			edits, err := new(Reader).Edits(&event.Root, held)
			if held, _ = Patch(held, edits); err != nil || values(held) != values(c.Latest()) {
				t.Fatalf("seed %d: %v after %q\n%s\n got %s\nwant %s", seed, err, story, message, values(held), values(c.Latest()))
			}
		}
	}
}

func BenchmarkOneChangeInALongList(b *testing.B) {
	def := &snmodel.Def{Module: box, Name: "b", Kind: snmodel.List, Keys: []string{"k"}}
	entry := func(key int, value string) snmodel.Node {
		return snmodel.Node{Def: def, Children: Trees{box.Leaf("k", snmodel.String, strconv.Itoa(key)), box.Leaf("v", snmodel.String, value)}}
	}
	var entries Trees
	for i := range 10000 {
		entries = append(entries, entry(i, "up"))
	}
	before, after := Trees{box.Container("a", entries...)}, Trees{box.Container("a", slices.Clone(entries)...)}
	after[0].Children[5000] = entry(5000, "down")
	b.ReportAllocs()
	for b.Loop() {
		c := NewChanges(before)
		if c.Add(after, nil); len(c.Edits(nil, 1<<20)) != 1 {
			b.Fatal("the change was missed")
		}
	}
}
