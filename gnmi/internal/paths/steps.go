package paths

import "cmp"

// Step is an element of a path. Module is empty if the client gave none.
type Step struct {
	Module, Name string
	Keys         map[string]string
}

// Steps returns the path's elements. Wildcards are names and values like any other.
func (p *Path) Steps() []Step {
	steps := make([]Step, len(p.elems))
	for i, e := range p.elems {
		steps[i] = Step{Module: e.module, Name: e.name, Keys: map[string]string{}}
		for _, k := range e.keys {
			steps[i].Keys[k.name] = k.value
		}
	}
	if len(steps) > 0 {
		steps[0].Module = cmp.Or(steps[0].Module, p.module)
	}
	return steps
}
