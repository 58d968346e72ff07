package schema

import (
	"slices"
	"strings"

	"github.com/yangbridge/yangbridge/snmodel/schema/internal/syntax"
)

// maxAncestors bounds the identities that one is derived from.
const maxAncestors = 256

// checkUnit resolves every reference to a definition, and weighs the module. So a module that
// would expand without bound is refused before any of it is built.
func (k *linker) checkUnit(u *unit) error {
	for _, p := range u.parts {
		weight, err := k.checkBody(p, p.top)
		if err != nil {
			return err
		}
		u.weight = addWeight(u.weight, weight)
	}
	if u.weight > maxModuleWeight {
		return u.file.top.Errorf("it expands to more than about %d nodes", maxModuleWeight/nodeWeight)
	}
	for _, p := range u.parts {
		for s := range p.top.All("feature") {
			if u.definitions[keyOf(nil, s.Keyword, s.Arg)].enabled {
				u.module.Features = append(u.module.Features, s.Arg)
			}
		}
	}
	return nil
}

func addWeight(a, b int) int { return min(a+b, maxModuleWeight+1) }

// enter counts a level of recursion. The caller must call leave, also after an error.
func (k *linker) enter(s *syntax.Statement) error {
	if k.nesting++; k.nesting > 2*maxNesting {
		return s.Errorf("%s: statements and the definitions that they use nest too deeply", s)
	}
	return nil
}

func (k *linker) leave() { k.nesting-- }

// checkBody checks the substatements of s, and returns their weight.
func (k *linker) checkBody(p *part, s *syntax.Statement) (weight int, err error) {
	defer k.leave()
	if err := k.enter(s); err != nil {
		return 0, err
	}
	for _, sub := range s.Subs {
		below := 0
		switch {
		case isDefinition(sub):
			err = k.checkDefinition(p.unit.definitions[keyOf(s, sub.Keyword, sub.Arg)])
		case sub.Keyword == "type":
			p.types[sub], err = k.compileType(p, sub)
		case sub.Keyword == "if-feature":
			var enabled bool
			if enabled, err = k.evaluate(p, sub); !enabled {
				p.disabled[s] = true
			}
		case sub.Keyword == "uses":
			if p.groupings[sub], err = k.find(p, sub, "grouping", sub.Arg); err == nil {
				below, err = k.checkBody(p, sub)
				below += p.groupings[sub].weight
			}
		default:
			below, err = k.checkBody(p, sub)
		}
		if err != nil {
			return 0, err
		}
		if isNode(sub) {
			below += nodeWeight
		}
		weight = addWeight(weight, below+1+len(sub.Arg)/64)
	}
	return weight, nil
}

func (k *linker) checkDefinition(d *definition) (err error) {
	if d.done {
		return nil
	}
	if d.checking {
		return d.Errorf("%s is defined in terms of itself", d)
	}
	d.checking = true
	p := d.part
	if d.weight, err = k.checkBody(p, d.Statement); err != nil {
		return err
	}
	switch d.Keyword {
	case "typedef":
		d.spec = p.types[d.Sub("type")].named(d)
	case "feature":
		chosen := p.unit.file.source.Features
		d.enabled = !p.disabled[d.Statement] && (chosen == nil || slices.Contains(chosen, d.Arg))
	case "identity":
		err = k.defineIdentity(d)
	}
	d.done = err == nil
	return err
}

func (k *linker) defineIdentity(d *definition) error {
	defer k.leave()
	if err := k.enter(d.Statement); err != nil {
		return err
	}
	u := d.part.unit
	// An identity is the same one in every revision of its module.
	if same := u.winner.definitions[keyOf(nil, "identity", d.Arg)]; u.winner != u && same != nil {
		d.identity = same.identity
		return nil
	}
	id := &Identity{Module: u.module.Module, Name: d.Arg, value: u.module.Name + ":" + d.Arg, prefixes: u.module.binding}
	for s := range d.All("base") {
		base, err := k.find(d.part, s, "identity", s.Arg)
		if err != nil {
			return err
		}
		id.Bases = append(id.Bases, base.identity)
		for _, ancestor := range append(slices.Clip(base.identity.ancestors), base.identity) {
			if !slices.Contains(id.ancestors, ancestor) {
				id.ancestors = append(id.ancestors, ancestor)
			}
		}
		if max(len(id.ancestors), len(id.Bases)) > maxAncestors {
			return s.Errorf("%s is derived from more than %d identities", d, maxAncestors)
		}
	}
	if d.identity = id; !d.part.disabled[d.Statement] {
		u.enabledIdentities = append(u.enabledIdentities, id)
	}
	return nil
}

// evaluate returns the value of an if-feature expression (RFC 7950, section 7.20.2).
func (k *linker) evaluate(p *part, s *syntax.Statement) (bool, error) {
	spaced := strings.ReplaceAll(strings.ReplaceAll(s.Arg, "(", " ( "), ")", " ) ")
	e := featureExpression{linker: k, part: p, statement: s, tokens: strings.Fields(spaced)}
	value := e.or()
	if len(e.tokens) > 0 {
		e.malformed()
	}
	return value, e.err
}

type featureExpression struct {
	linker    *linker
	part      *part
	statement *syntax.Statement
	tokens    []string
	err       error
}

func (e *featureExpression) take(token string) bool {
	if e.err != nil || len(e.tokens) == 0 || e.tokens[0] != token {
		return false
	}
	e.tokens = e.tokens[1:]
	return true
}

func (e *featureExpression) malformed() {
	if e.err == nil {
		e.err = e.statement.Errorf("%s: expected features joined by and, or, not and parentheses", e.statement)
	}
}

func (e *featureExpression) or() bool {
	value := e.and()
	for e.take("or") {
		value = e.and() || value
	}
	return value
}

func (e *featureExpression) and() bool {
	value := e.factor()
	for e.take("and") {
		value = e.factor() && value
	}
	return value
}

func (e *featureExpression) factor() bool {
	defer e.linker.leave()
	if e.err = e.linker.enter(e.statement); e.err != nil {
		return false
	}
	switch {
	case e.take("not"):
		return !e.factor()
	case e.take("("):
		value := e.or()
		if !e.take(")") {
			e.malformed()
		}
		return value
	case len(e.tokens) == 0 || e.tokens[0] == ")":
		e.malformed()
		return false
	}
	var feature *definition
	feature, e.err = e.linker.find(e.part, e.statement, "feature", e.tokens[0])
	e.tokens = e.tokens[1:]
	return e.err == nil && feature.enabled
}
