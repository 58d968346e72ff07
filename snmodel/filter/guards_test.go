package filter_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/yangbridge/yangbridge/snmodel"
	"github.com/yangbridge/yangbridge/snmodel/filter"
)

func holds(guards []filter.Guard, event *snmodel.Node) bool {
	return slices.ContainsFunc(guards, func(g filter.Guard) bool {
		return slices.Contains(g.Probe.AppendKeys(nil, event), g.Key)
	})
}

func guardedEvent() snmodel.Node {
	return example.Notification("n", leaf("name", "eth0"), leaf("state", "up"), leaf("address", "10.0.0.1"),
		example.Leaf("id", snmodel.Uint32, "5"), example.IdentityLeaf("kind", example, "link"),
		example.Leaf("target", snmodel.InstanceIdentifier, "/m:a[k='1']"), leaf("text", " padded "),
		example.Container("a", leaf("b", "1"), leaf("c", "2")))
}

func TestGuardsTellEventsApart(t *testing.T) {
	event := guardedEvent()
	// Each filter passes the event with the first text, and its guards rule the event out with the second.
	for _, c := range [][3]string{
		{"/m:%s", "n", "o"},
		{"/n/a/%s", "b", "x"},
		{"/m:%s//b", "n", "o"},
		{"/m:%s[name='eth0']", "n", "o"},
		{"/m:*[name='%s']", "eth0", "eth1"},
		{"/n[id=%s]", "5.0", "-5"},
		{"/n[a/b='%s']", "1", "2"},
		{"/n[a='%s']", "12", "1"},
		{"/n[a=%s]", "12", "1"},
		{"/n/name[.='%s']", "eth0", "up"},
		{"'%s'=/m:n/kind", "link", "m:fan"},
		{"/n[state='up' and name='%s' and id]", "eth0", "eth1"},
		{"/n[state='down' or name='%s']", "eth0", "eth1"},
		{"(/o|/n)[name='%s']", "eth0", "eth1"},
		{"/n[%s > 1]", "id", "x"},
		{"<%s/>", "n", "o"},
		{"<n><x/><a><%s/></a></n>", "b", "x"},
		{"<n><x/><id>%s</id></n>", "+05", "6"},
		{"<n><state>up</state><a><b>%s</b></a></n>", "1", "2"},
		{"<n><target>/m:a[m:k='%s']</target></n>", "1", "2"},
		{`{"m:n":{"text":"%s"}}`, "padded", "bare"},
	} {
		if f := compile(t, fmt.Sprintf(c[0], c[1])); !matches(t, f, &event, nil) || !holds(f.Guards(), &event) {
			t.Errorf("%s misses the event with %s", c[0], c[1])
		}
		if guards := compile(t, fmt.Sprintf(c[0], c[2])).Guards(); guards == nil || holds(guards, &event) {
			t.Errorf("%s does not rule out the event with %s", c[0], c[2])
		}
	}
}

func alternatives(format string, count int) string {
	var parts []string
	for i := range count {
		parts = append(parts, fmt.Sprintf(format, i))
	}
	return strings.Join(parts, "|")
}

func TestFiltersWithoutGuards(t *testing.T) {
	for _, text := range []string{"", "/", "/*", "//n", "not(/n)", "/n or true()", "/n | //o", "/n = false()", alternatives("/n%d", 257)} {
		if guards := compile(t, text).Guards(); guards != nil {
			t.Errorf("%.40s has %d guards", text, len(guards))
		}
	}
}

func TestLargeFiltersGetCoarseGuards(t *testing.T) {
	for _, text := range []string{
		alternatives("/n[id=%d]", 257),
		alternatives("/n[leaf%d='v']", 9),
		"/n" + strings.Repeat("[(*|*)", 30) + strings.Repeat("]", 30),
	} {
		if guards := compile(t, text).Guards(); !slices.Equal(guards, filter.RootGuards("n")) {
			t.Errorf("%.40s has %d guards, and not that of its root", text, len(guards))
		}
	}
}

func TestRootAndLeafGuards(t *testing.T) {
	event := guardedEvent()
	if !holds(filter.RootGuards("n"), &event) || holds(filter.RootGuards("a"), &event) {
		t.Error("RootGuards does not tell the root")
	}
	for _, n := range event.Children[:7] {
		if !holds(filter.LeafGuards("n", 2, n.Name, n.Value), &event) || !holds(filter.LeafGuards("", 2, n.Name, n.Value), &event) {
			t.Errorf("the leaf %s is missed", n.Name)
		}
	}
	if !holds(filter.LeafGuards("n", 3, "b", "1"), &event) || holds(slices.Concat(filter.LeafGuards("o", 3, "b", "1"),
		filter.LeafGuards("n", 2, "b", "1"), filter.LeafGuards("n", 3, "c", "1"), filter.LeafGuards("n", 3, "b", "2")), &event) {
		t.Error("LeafGuards does not tell the root, depth, name and value")
	}
}

func TestManyFiltersShareProbes(t *testing.T) {
	for _, format := range []string{
		"/m:n%d", "/m:a/b/n%d", "/m:n%d[name='eth0']", "/m:n[state='up'][name='eth%d']", "/m:n[id=%d]",
		"/m:n[address='2001:db8::%x']", "<n%d/>", "<n><id>%d</id></n>", `{"m:n":{"target":"/m:a[k='%d']"}}`,
	} {
		probes, owners := map[filter.Probe]bool{}, map[filter.Guard]int{}
		for i := range 10000 {
			guards := compile(t, fmt.Sprintf(format, i)).Guards()
			if guards == nil {
				t.Fatalf("%s has no guards with %d", format, i)
			}
			for _, g := range guards {
				if other, taken := owners[g]; taken {
					t.Fatalf("%s has the same key with %d and %d", format, other, i)
				}
				probes[g.Probe], owners[g] = true, i
			}
		}
		if len(probes) > 3 {
			t.Errorf("%s takes %d probes", format, len(probes))
		}
	}
}

var probed = []string{
	"/n", "/n/id", "/n[name='eth0']", "/n[id=5]", "/n[address=5]", "/n[kind='link']", "/n[target='x']", "/n[a='12']", "/n[a=12]",
}

func TestProbesDoNotAllocate(t *testing.T) {
	event, keys := guardedEvent(), make([]uint64, 0, 8)
	for _, text := range probed {
		p := compile(t, text).Guards()[0].Probe
		if n := testing.AllocsPerRun(10, func() { keys = p.AppendKeys(keys[:0], &event) }); n != 0 {
			t.Errorf("%s: %v allocations", text, n)
		}
	}
}

func BenchmarkAppendKeys(b *testing.B) {
	event, keys := guardedEvent(), make([]uint64, 0, 8)
	for _, text := range probed {
		p := compile(b, text).Guards()[0].Probe
		b.Run(text[1:], func(b *testing.B) {
			for b.Loop() {
				keys = p.AppendKeys(keys[:0], &event)
			}
		})
	}
}
