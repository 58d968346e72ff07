package schema

import (
	"slices"

	"github.com/yangbridge/yangbridge/snmodel"
	"github.com/yangbridge/yangbridge/snmodel/schema/internal/syntax"
)

// unit is one copy of a module with its submodules, linked to what it imports.
type unit struct {
	file    *file
	module  *Module
	winner  *unit // the copy that the set has under this name; most often the unit itself
	parts   []*part
	imports []*unit
	// definitions has the typedefs, groupings, features and identities of all parts.
	definitions       map[definitionKey]*definition
	enabledIdentities []*Identity
	weight            int
	importDepth       int
	linked            bool
}

// part is the file of a module or submodule as the context in which its statements are read.
type part struct {
	unit     *unit
	top      *syntax.Statement
	prefixes map[string]*unit
	// The results of checking, by statement.
	types     map[*syntax.Statement]*typeSpec
	groupings map[*syntax.Statement]*definition // of a uses
	disabled  map[*syntax.Statement]bool        // by its if-feature
}

type definitionKey struct {
	scope         *syntax.Statement // nil at the top
	keyword, name string
}

// definition is a typedef, grouping, feature or identity.
type definition struct {
	*syntax.Statement
	part           *part
	checking, done bool

	spec     *typeSpec // of a typedef
	weight   int       // of a grouping
	enabled  bool      // of a feature
	identity *Identity
}

// linker picks a good copy of each module, and checks all that can be checked without the tree.
type linker struct {
	*loader
	set      *Set
	units    map[*file]*unit
	winners  map[string]*unit // nil for a name with no good copy
	patterns map[patternKey]*Pattern
	linking  int // the depth of imports
	nesting  int // the depth of statements and definitions
}

// winner returns the best good copy of a module, or nil. Within a cycle of imports, that copy is
// not yet linked.
func (k *linker) winner(name string) *unit {
	if u, known := k.winners[name]; known {
		return u
	}
	for _, f := range k.modules[name] {
		if f.bad {
			continue
		}
		u := &unit{file: f}
		u.winner, k.winners[name] = u, u
		if k.link(u) {
			return u
		}
	}
	k.winners[name] = nil
	return nil
}

// imported returns the copy that serves an import statement, or nil.
func (k *linker) imported(s *syntax.Statement) *unit {
	winner, revision := k.winner(s.Arg), s.ArgOf("revision-date")
	if winner == nil || !winner.linked || revision == "" || revision == winner.file.Revision {
		return winner
	}
	for _, f := range k.modules[s.Arg] {
		if f.bad || f.Revision != revision {
			continue
		}
		if u := k.units[f]; u != nil {
			return u
		}
		if u := (&unit{file: f, winner: winner}); k.link(u) {
			return u
		}
	}
	return winner
}

func (k *linker) link(u *unit) bool {
	f := u.file
	u.module = &Module{
		Module:   snmodel.Module{Name: f.Name, Namespace: f.Namespace},
		Revision: f.Revision, Prefix: f.top.ArgOf("prefix"), Organization: f.top.ArgOf("organization"),
		binding: []snmodel.Prefix{{Name: f.Name, Namespace: f.Namespace}},
	}
	u.definitions = map[definitionKey]*definition{}
	k.units[f] = u
	k.linking++
	err := k.addParts(u)
	k.linking--
	if err == nil {
		err = k.checkUnit(u)
	}
	if err != nil {
		k.reject(f, err)
	}
	u.linked = err == nil
	return u.linked
}

func (k *linker) addParts(u *unit) error {
	files, included := []*file{u.file}, map[string]bool{}
	for i := 0; i < len(files); i++ {
		if err := k.addPart(u, files[i].top); err != nil {
			return err
		}
		for s := range files[i].top.All("include") {
			if included[s.Arg] {
				continue
			}
			sub := k.submodule(u.file, s)
			if sub == nil {
				return k.missing(s, "it includes")
			}
			included[s.Arg], files = true, append(files, sub)
			u.module.Submodules = append(u.module.Submodules, Submodule{sub.Name, sub.Revision})
		}
	}
	return nil
}

// submodule returns the copy that serves an include statement, or nil. It prefers the revision
// that is asked for, and then the module's own layer.
func (k *linker) submodule(module *file, s *syntax.Statement) (best *file) {
	revision, bestRank := s.ArgOf("revision-date"), -1
	for _, f := range k.submodules[s.Arg] {
		rank := 0
		if revision != "" && f.Revision == revision {
			rank += 2
		}
		if f.layer == module.layer {
			rank++
		}
		if f.BelongsTo == module.Name && rank > bestRank {
			best, bestRank = f, rank
		}
	}
	return best
}

func (k *linker) addPart(u *unit, top *syntax.Statement) error {
	own := u.module.Prefix
	if top.Keyword == "submodule" {
		own = top.Sub("belongs-to").ArgOf("prefix")
	}
	p := &part{
		unit: u, top: top, prefixes: map[string]*unit{"": u, own: u},
		types:     map[*syntax.Statement]*typeSpec{},
		groupings: map[*syntax.Statement]*definition{},
		disabled:  map[*syntax.Statement]bool{},
	}
	u.parts = append(u.parts, p)
	for s := range top.All("import") {
		if k.linking > maxNesting {
			return s.Errorf("imports are chained more than %d deep", maxNesting)
		}
		imported, prefix := k.imported(s), s.ArgOf("prefix")
		switch {
		case imported == nil:
			return k.missing(s, "it imports")
		case !imported.linked:
			return s.Errorf("it imports %s, which imports it in turn", s.Arg)
		case imported.importDepth >= maxNesting:
			return s.Errorf("imports are chained more than %d deep", maxNesting)
		case p.prefixes[prefix] != nil && p.prefixes[prefix] != imported:
			return s.Errorf("the prefix %s is already in use", prefix)
		}
		p.prefixes[prefix], u.imports = imported, append(u.imports, imported)
		u.importDepth = max(u.importDepth, imported.importDepth+1)
	}
	return p.define(top)
}

// define records the definitions in s and below.
func (p *part) define(s *syntax.Statement) error {
	for _, sub := range s.Subs {
		if isDefinition(sub) {
			key := keyOf(s, sub.Keyword, sub.Arg)
			if p.unit.definitions[key] != nil {
				return sub.Errorf("%s is defined twice", sub)
			}
			p.unit.definitions[key] = &definition{Statement: sub, part: p}
		}
		if err := p.define(sub); err != nil {
			return err
		}
	}
	return nil
}

func isDefinition(s *syntax.Statement) bool {
	return slices.Contains([]string{"typedef", "grouping", "feature", "identity"}, s.Keyword)
}

func keyOf(scope *syntax.Statement, keyword, name string) definitionKey {
	if scope != nil && scope.Parent == nil {
		scope = nil
	}
	return definitionKey{scope, keyword, name}
}

// unitOf returns the module that a prefix in the statement stands for.
func (p *part) unitOf(s *syntax.Statement, prefix string) (*unit, error) {
	if u := p.prefixes[prefix]; u != nil {
		return u, nil
	}
	return nil, s.Errorf("%s: no import has the prefix %.40q", s, prefix)
}

// find returns the checked definition that a name in the statement refers to.
func (k *linker) find(p *part, s *syntax.Statement, keyword, qualified string) (*definition, error) {
	prefix, name := splitName(trimSpace(qualified))
	u, err := p.unitOf(s, prefix)
	if err != nil {
		return nil, err
	}
	d := u.definitions[keyOf(nil, keyword, name)]
	for scope := s.Parent; u == p.unit && scope != nil; scope = scope.Parent {
		if local := u.definitions[keyOf(scope, keyword, name)]; local != nil {
			d = local
			break
		}
	}
	switch {
	case d != nil:
		return d, k.checkDefinition(d)
	case u.file.source.restated:
		return nil, s.Errorf("the built-in restatement of %s has no %s %.80q; add the official module to yang-path",
			u.module.Name, keyword, name)
	case u != p.unit:
		return nil, s.Errorf("%s has no %s %.80q in %.200q", u.module.Name, keyword, name, u.file.source.Name)
	}
	return nil, s.Errorf("there is no %s %.80q", keyword, name)
}
