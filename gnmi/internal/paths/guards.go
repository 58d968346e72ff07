package paths

import "github.com/yangbridge/yangbridge/snmodel/filter"

// Guards returns a condition that each event meets of which the paths take in a part, so that the
// engine need not wake their subscriber for others. It is nil if they may take in any event.
func (s *Set) Guards() (guards []filter.Guard) {
	if len(s.paths) == 0 {
		return filter.RootGuards(" ") // which no event has as its name
	}
	for i := range s.paths {
		own := s.paths[i].guards()
		if own == nil {
			return nil
		}
		guards = append(guards, own...)
	}
	return guards
}

func (p *Path) guards() []filter.Guard {
	if len(p.elems) == 0 || p.elems[0].name == anyName || p.elems[0].name == anyDepth {
		return nil
	}
	root := p.elems[0].name
	for i, e := range p.elems {
		if e.name == anyDepth || e.name == Meta {
			break
		}
		for _, k := range e.keys {
			if name := unqualified(k.name); k.value != anyName && (i > 0 || name != "device") {
				return filter.LeafGuards(root, i+2, name, k.value)
			}
		}
	}
	return filter.RootGuards(root)
}
