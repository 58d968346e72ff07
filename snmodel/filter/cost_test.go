package filter_test

import (
	"errors"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/yangbridge/yangbridge/snmodel"
	"github.com/yangbridge/yangbridge/snmodel/filter"
)

func commonEvents() (flat, nested snmodel.Node) {
	flat = example.Notification("n", leaf("a", "1"), leaf("b", "2"), leaf("c", "3"), leaf("d", "4"), leaf("e", "5"),
		example.Leaf("count", snmodel.Uint32, "12"), example.IdentityLeaf("id", example, "i"), leaf("leaf", "v"))
	return flat, example.Container("a", example.Container("b", leaf("k", "x"), example.Notification("n", leaf("leaf", "v"))))
}

// commonFilters says whether each filter passes the flat event and the nested one.
var commonFilters = []struct {
	text         string
	flat, nested bool
}{
	{"/m:n", true, false},
	{"/m:n[leaf='v']", true, false},
	{"/m:n[leaf='w']", false, false},
	{"/m:a/b[k='x']/n", false, true},
	{"/m:n[id='i' and count > 10 and a != '2']", true, false},
	{"/m:n[leaf='w' or leaf='v'] | /m:a/b[k='x']/n", true, true},
	{"/m:a/b[k='y']/n or /m:n and //leaf[starts-with(., 'v')]", true, false},
	{`<n xmlns="urn:example:m"><leaf>v</leaf><count>12</count><id>i</id></n>`, true, false},
	{`{"m:a":{"b":[{"k":"x","n":{}}]}}`, false, true},
}

func TestCommonFiltersDoNotAllocate(t *testing.T) {
	flat, nested := commonEvents()
	for _, c := range commonFilters {
		f := compile(t, c.text)
		// The race detector makes sync.Pool drop values at random, so most runs must do, not all.
		allocations := make([]float64, 200)
		for i := range allocations {
			allocations[i] = testing.AllocsPerRun(1, func() {
				a, _ := f.Match(&flat, nil)
				b, _ := f.Match(&nested, nil)
				if a != c.flat || b != c.nested {
					t.Fatalf("%s gives %t and %t", c.text, a, b)
				}
			})
		}
		if slices.Sort(allocations); allocations[len(allocations)/4] != 0 {
			t.Errorf("%s allocates %v times", c.text, allocations[len(allocations)/4])
		}
	}
}

func BenchmarkMatch(b *testing.B) {
	flat, nested := commonEvents()
	for _, c := range commonFilters {
		f, event := compile(b, c.text), &flat
		if c.nested {
			event = &nested
		}
		b.Run(c.text, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				_, _ = f.Match(event, nil)
			}
		})
	}
}

func TestSharingBetweenGoroutines(t *testing.T) {
	filters := []*filter.Filter{
		compile(t, `count(//*[re-match(., concat('od', 'd+'))]/preceding::*/namespace::m) = 1 and re-match(//v, 'o.*')`),
		compile(t, `deref(/n/ref) = 'odd'`),
		compile(t, `<n><v>odd</v></n>`),
	}
	var events [2]snmodel.Node
	for i, value := range []string{"even", "odd"} {
		events[i] = example.Notification("n", example.Leaf("ref", snmodel.InstanceIdentifier, "/m:n/v"), leaf("v", value))
	}
	var group sync.WaitGroup
	for g := range 8 {
		group.Go(func() {
			for i := g; i < 600; i++ {
				f := filters[i%3]
				if got, err := f.Match(&events[i%2], nil); got != (i%2 == 1) || err != nil || f.Node().Def == nil {
					t.Errorf("filter %d on event %d gives %t, %v", i%3, i%2, got, err)
					return
				}
			}
		})
	}
	group.Wait()
}

func list(entries int, value string) snmodel.Node {
	event, entry, key := example.Notification("n"), example.Container("x"), leaf("k", "")
	event.Children = make([]snmodel.Node, entries)
	for i := range event.Children {
		key.Value = value + strconv.Itoa(i)
		entry.Children = []snmodel.Node{key}
		event.Children[i] = entry
	}
	return event
}

func TestRunawayFiltersStop(t *testing.T) {
	event := list(400, strings.Repeat("a", 100))
	for name, text := range map[string]string{
		"nested predicates": strings.Repeat("//*[", 30) + "false()" + strings.Repeat("]", 30),
		"axes":              strings.Repeat("//*/following::*/preceding::*", 50) + "/none",
		"unions":            "//*[count(" + strings.Repeat("//*|", 1000) + "/) = 0]",
		"concat":            "concat(" + strings.Repeat("/,", 30000) + "/) = ''",
		"translate":         "translate(/, /, /) = ''",
		"contains":          "//*[contains('" + strings.Repeat("a", 60000) + "', .)]",
		"a regexp":          "re-match(/, '(.*a.{999})*b')",
		"made regexps":      `//k[re-match('', concat(., '\w{200}'))]`,
		"arithmetic":        "//*[" + strings.Repeat("1+", 30000) + "1 = 0]",
		"a subtree":         "<n>" + strings.Repeat("<x><k>b</k></x>", 4000) + "</n>",
	} {
		f := compile(t, text)
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		matched, err := f.Match(&event, nil)
		runtime.ReadMemStats(&after)
		if matched || !errors.Is(err, filter.ErrBudget) {
			t.Errorf("%s: got %t, %v", name, matched, err)
		}
		if bytes := after.TotalAlloc - before.TotalAlloc; bytes > 16<<20 {
			t.Errorf("%s: allocated %d bytes", name, bytes)
		}
		if !matches(t, compile(t, "count(//k) = 400"), &event, nil) {
			t.Errorf("%s: the next evaluation is wrong", name)
		}
	}
}

func TestLimitsCanBeSet(t *testing.T) {
	event := list(100, "")
	for _, text := range []string{"/n[x[k = 99]]", "<n><x><k>99</k></x></n>", `{"n":{"x":{"k":99}}}`} {
		for _, limits := range []filter.Limits{{MaxSize: len(text) - 1}, {MaxDepth: 2}} {
			if _, err := filter.Compile(spec(text), limits); !errors.Is(err, snmodel.FilterUnsupported) {
				t.Errorf("%s within %+v: %v", text, limits, err)
			}
		}
		for budget, want := range map[int]error{50: filter.ErrBudget, 5000: nil} {
			f, err := filter.Compile(spec(text), filter.Limits{MaxSize: len(text), MaxDepth: 3, Budget: budget})
			if err != nil {
				t.Fatal(err)
			}
			if matched, err := f.Match(&event, nil); !errors.Is(err, want) || matched != (want == nil) {
				t.Errorf("%s with a budget of %d gives %t, %v", text, budget, matched, err)
			}
		}
	}
}

func TestOrdinaryFiltersGetThroughTheLargestEvent(t *testing.T) {
	const entries = 16 << 20 / len("<x><k>123456</k></x>")
	last := strconv.Itoa(entries - 1)
	many, long := list(entries, ""), example.Notification("n", leaf("k", strings.Repeat("a ", 8<<20)+"z"))
	some := list(20_000, "")
	for text, event := range map[string]*snmodel.Node{
		"//x[k='" + last + "']":                          &many,
		"<n><x><k>" + last + "</k></x></n>":              &many,
		"contains(/, 'z') and string-length(/m:n/k) > 1": &long,
		// Looking at the next entry must not cost a walk over all that follow.
		"//x[k='none' or k < 0 or starts-with(k, 'z') or following-sibling::x[1]/k = 19999]": &some,
	} {
		if !matches(t, compile(t, text), event, nil) {
			t.Errorf("%s does not match", text)
		}
	}
}
