package subtree

import "github.com/yangbridge/yangbridge/snmodel/filter/internal/guard"

// Need returns a condition that every event meets which [Filter.Match] passes.
func (f *Filter) Need() guard.Need {
	var tops []guard.Need
	for _, e := range f.Tops {
		need, _ := e.need(guard.Place{})
		tops = append(tops, need)
	}
	return guard.Any(tops...)
}

// need returns what it takes for e to select anything of a child of the parent, and whether there is
// a content match node in e. It mirrors [matcher.selectsAny].
func (e *Element) need(parent guard.Place) (need guard.Need, testsContent bool) {
	at := parent.Child(e.Name)
	if e.Content != nil {
		return at.HasContent(e.Content.Text), true
	}
	var (
		alternatives          []guard.Need
		testsHere, testsBelow bool
	)
	need = at.Exists()
	for _, c := range e.Children {
		if n, tests := c.need(at); c.Content != nil {
			need, testsHere = guard.Both(need, n), true
		} else {
			alternatives, testsBelow = append(alternatives, n), testsBelow || tests
		}
	}
	if !testsHere || testsBelow {
		need = guard.Both(need, guard.Any(alternatives...))
	}
	return need, testsHere || testsBelow
}
