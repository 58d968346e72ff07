package schema

import (
	"cmp"
	"maps"
	"slices"

	"github.com/yangbridge/yangbridge/snmodel/schema/internal/syntax"
)

// Limits on what modules may cost, since they come from devices.
const (
	// maxNesting bounds every recursion: the tree, and chains of groupings, typedefs, leafrefs,
	// features, identities and imports.
	maxNesting = 256
	// A weight counts statements once for each use of their grouping, and a node as nodeWeight.
	nodeWeight      = 8
	maxModuleWeight = 1_500_000 * nodeWeight
	maxSetWeight    = 2 * maxModuleWeight
	// maxStandIns bounds the rounds of Load after which another copy of a bad module is tried.
	maxStandIns = 8
)

// Load builds a set from layers of sources. The set is never nil.
//
// For one module name, the earliest layer wins. Within a layer the newest revision that is not
// ImportOnly wins. The others only serve imports that ask for their revision; an import of a
// revision that nobody supplied gets the winner.
//
// A bad module is left out with a [Problem], and the next copy stands in. If there is none, the
// modules that import it are left out too. The rest load.
func Load(layers ...[]Source) (*Set, []Problem) {
	l := loader{modules: map[string][]*file{}, submodules: map[string][]*file{}, broken: map[string]bool{}}
	l.parse(layers)
	for round := 0; ; round++ {
		set, faults := l.attempt()
		if len(faults) == 0 {
			slices.SortStableFunc(l.problems, func(a, b Problem) int { return cmp.Compare(a.Module, b.Module) })
			return set, l.problems
		}
		for _, f := range faults {
			l.reject(f.unit.file, f.err)
			if round >= maxStandIns {
				for _, other := range l.modules[f.unit.file.Name] {
					other.bad = true
				}
			}
		}
	}
}

// file is a source that parses.
type file struct {
	Header
	source *Source
	layer  int
	top    *syntax.Statement
	bad    bool
}

type loader struct {
	modules    map[string][]*file // the best copy first
	submodules map[string][]*file
	broken     map[string]bool // the names of sources that do not parse
	problems   []Problem
}

func (l *loader) parse(layers [][]Source) {
	var files []*file
	for layer, sources := range layers {
		for i := range sources {
			source := &sources[i]
			top, err := syntax.Parse(source.Name, source.Text)
			if err != nil {
				name := syntax.GuessName(source.Text)
				l.broken[name] = true
				l.problems = append(l.problems, problem(name, err))
				continue
			}
			files = append(files, &file{Header: headerOf(top), source: source, layer: layer, top: top})
		}
	}
	slices.SortStableFunc(files, func(a, b *file) int {
		return cmp.Or(cmp.Compare(a.layer, b.layer), falseFirst(a.source.ImportOnly, b.source.ImportOnly),
			cmp.Compare(b.Revision, a.Revision))
	})
	for _, f := range files {
		if f.BelongsTo == "" {
			l.modules[f.Name] = append(l.modules[f.Name], f)
		} else {
			l.submodules[f.Name] = append(l.submodules[f.Name], f)
		}
	}
	for _, f := range files {
		if f.BelongsTo != "" && l.modules[f.BelongsTo] == nil {
			l.reject(f, l.missing(f.top.Sub("belongs-to"), "it belongs to"))
		}
	}
}

func falseFirst(a, b bool) int {
	switch {
	case a == b:
		return 0
	case a:
		return 1
	}
	return -1
}

func (l *loader) reject(f *file, err error) {
	if !f.bad {
		f.bad = true
		l.problems = append(l.problems, problem(f.Name, err))
	}
}

// missing says that the module or submodule that s names is not to be had.
func (l *loader) missing(s *syntax.Statement, verb string) error {
	if l.broken[s.Arg] || s.Keyword == "import" && l.modules[s.Arg] != nil {
		return s.Errorf("%s %s, which is left out", verb, s.Arg)
	}
	return s.Errorf("%s %s, which was not found; add it to yang-path", verb, s.Arg)
}

// fault blames a module.
type fault struct {
	unit *unit
	err  error
}

// attempt builds a set from the files that are not known to be bad. A fault that shows only in the
// tree may have left marks on other modules, so then the set is of no use.
func (l *loader) attempt() (*Set, []fault) {
	k := linker{
		loader: l, set: &Set{}, units: map[*file]*unit{}, winners: map[string]*unit{},
		patterns: map[patternKey]*Pattern{},
	}
	var winners []*unit
	for _, name := range slices.Sorted(maps.Keys(l.modules)) {
		if u := k.winner(name); u != nil {
			winners = append(winners, u)
		}
	}
	if faults := overweight(winners); faults != nil {
		return nil, faults
	}
	units := usedUnits(winners)
	k.set.index(units)
	return k.set, rootCauses(buildTree(k.set, winners))
}

// overweight blames the heaviest modules until the others fit a set.
func overweight(units []*unit) (faults []fault) {
	total := 0
	for _, u := range slices.SortedStableFunc(slices.Values(units), func(a, b *unit) int { return cmp.Compare(a.weight, b.weight) }) {
		if total = min(total+u.weight, maxSetWeight+1); total > maxSetWeight {
			faults = append(faults, fault{u, u.file.top.Errorf(
				"with it the modules expand to more than about %d nodes in all", maxSetWeight/nodeWeight)})
		}
	}
	return faults
}

// usedUnits returns the winners and the other revisions that they import.
func usedUnits(winners []*unit) []*unit {
	units, seen := slices.Clone(winners), map[*unit]bool{}
	for i := 0; i < len(units); i++ {
		for _, imported := range units[i].imports {
			if imported.winner != imported && !seen[imported] {
				seen[imported], units = true, append(units, imported)
			}
		}
	}
	return units
}

// rootCauses drops the faults of modules that import a faulty module, because a stand-in for that
// one may cure them.
func rootCauses(faults []fault) []fault {
	faulty, tainted := map[*unit]bool{}, map[*unit]bool{}
	for _, f := range faults {
		faulty[f.unit] = true
	}
	var importsFaulty func(*unit) bool
	importsFaulty = func(u *unit) bool {
		if _, known := tainted[u]; !known {
			tainted[u] = slices.ContainsFunc(u.imports, func(i *unit) bool { return faulty[i.winner] || importsFaulty(i) })
		}
		return tainted[u]
	}
	if roots := slices.DeleteFunc(slices.Clone(faults), func(f fault) bool { return importsFaulty(f.unit) }); len(roots) > 0 {
		return roots
	}
	return faults
}

// index fills in the set's modules and identities.
func (s *Set) index(units []*unit) {
	s.byName, s.byNamespace, s.byPrefix = map[string]*Module{}, map[string]*Module{}, map[string]*Module{}
	s.identities, s.namesakes = map[qname]*Identity{}, map[string][]*Identity{}
	// Some devices have two modules with one namespace. The first in this order gets it.
	slices.SortStableFunc(units, func(a, b *unit) int {
		return cmp.Or(cmp.Compare(a.file.layer, b.file.layer), falseFirst(a.file.source.ImportOnly, b.file.source.ImportOnly))
	})
	for _, u := range units {
		m := u.module
		if s.modules = append(s.modules, m); u.winner != u {
			continue
		}
		s.byName[m.Name] = m
		if s.byNamespace[m.Namespace] == nil {
			s.byNamespace[m.Namespace] = m
		}
		if _, taken := s.byPrefix[m.Prefix]; taken {
			s.byPrefix[m.Prefix] = nil
		} else {
			s.byPrefix[m.Prefix] = m
		}
		for _, id := range u.enabledIdentities {
			s.identities[qname{m.Name, id.Name}] = id
			s.namesakes[id.Name] = append(s.namesakes[id.Name], id)
		}
	}
	slices.SortFunc(s.modules, func(a, b *Module) int {
		return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(b.Revision, a.Revision))
	})
}
