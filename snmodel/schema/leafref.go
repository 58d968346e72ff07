package schema

import (
	"errors"
	"slices"
	"strings"

	"github.com/yangbridge/yangbridge/snmodel/schema/internal/syntax"
)

// leafrefPath is the argument of a path statement (RFC 7950, section 9.9.2).
type leafrefPath struct {
	located
	// deref is the inner path of "deref(inner)/../rest". That form is not in the RFC's grammar, but
	// vendors use it.
	deref    *leafrefPath
	absolute bool
	steps    []pathStep
	units    []*unit // that the steps' prefixes name
}

type pathStep struct {
	module     string // empty if the step has no prefix
	name       string // or ".."
	predicates string
}

func parseLeafrefPath(s located) (*leafrefPath, error) {
	text := trimSpace(s.Arg)
	rest, ok := strings.CutPrefix(text, "deref")
	if rest, isCall := strings.CutPrefix(skipSpace(rest), "("); ok && isCall {
		inner, outer, _ := strings.Cut(rest, ")")
		deref, err := parseSteps(s, trimSpace(inner))
		if err != nil {
			return nil, err
		}
		path, err := parseSteps(s, skipSpace(outer))
		if err != nil {
			return nil, err
		}
		path.deref, path.units = deref, append(path.units, deref.units...)
		return path, nil
	}
	return parseSteps(s, text)
}

func parseSteps(s located, text string) (*leafrefPath, error) {
	path := &leafrefPath{located: s}
	text, path.absolute = strings.CutPrefix(text, "/")
	for more := true; more; text, more = strings.CutPrefix(text, "/") {
		var step pathStep
		if rest, up := strings.CutPrefix(skipSpace(text), ".."); up {
			step.name, text = "..", rest
		} else {
			var prefix string
			if prefix, step.name, text = cutQName(rest); prefix != "" {
				u, err := s.part.unitOf(s.Statement, prefix)
				if err != nil {
					return nil, err
				}
				if step.module = u.module.Name; !slices.Contains(path.units, u) {
					path.units = append(path.units, u)
				}
			}
		}
		start, closed := skipSpace(text), true
		for text = start; strings.HasPrefix(text, "["); text = skipSpace(text) {
			_, text, closed = strings.Cut(text, "]")
		}
		if step.name == "" || !closed || text != "" && text[0] != '/' || len(path.steps) > 2*maxNesting {
			return nil, s.Errorf("%s: expected a path such as ../list[key = current()/../leaf]/name", s)
		}
		step.predicates = start[:len(start)-len(text)]
		path.steps = append(path.steps, step)
	}
	return path, nil
}

// dataParent returns the item's parent in a data tree, where an input or output stands for its
// operation. It is nil for the root.
func (it *item) dataParent() *item {
	above := it.parent
	for above != nil && above.is("choice", "case", "rpc", "action") {
		above = above.parent
	}
	return above
}

// dataChild returns the first child in a data tree, through choices, and prefers one that is not
// turned off. For an operation it returns the input or output that holds context, or else nil.
func (it *item) dataChild(name qname, context *item) *item {
	if it.data == nil {
		it.data = map[qname]*item{}
		it.collect(it.data, false)
		it.collect(it.data, true)
	}
	child := it.data[name]
	if child == nil || !child.is("rpc", "action") {
		return child
	}
	for context != nil && context.parent != child {
		context = context.parent
	}
	return context
}

func (it *item) collect(into map[qname]*item, evenIfOff bool) {
	for _, c := range it.children {
		switch {
		case c.off && !evenIfOff:
		case c.is("choice", "case"):
			c.collect(into, evenIfOff)
		case into[c.qname()] == nil:
			into[c.qname()] = c
		}
	}
}

type bindingKey struct {
	spec *typeSpec
	unit *unit
}

// spend charges a module for work that its weight does not show, because it depends on the leaf
// that a typedef is used for.
func (b *builder) spend(u *unit, s *syntax.Statement, weight int) error {
	if b.spent[u] += weight; b.spent[u] > maxModuleWeight || b.total > maxSetWeight {
		return s.Errorf("%s is used so often that the schema would be too large", s)
	}
	b.total += weight
	return nil
}

// errBlamed is the error of a leafref whose target has a fault, which is not the leafref's.
var errBlamed = errors.New("the target has no type")

// bindLeaf gives a leaf or leaf-list its type, or blames a module and returns errBlamed. Depth
// counts the leafrefs that led to it.
func (b *builder) bindLeaf(it *item, depth int) (err error) {
	switch n := it.makeNode(); {
	case n.Type != nil:
		return nil
	case it.unbound:
		return errBlamed
	case it.binding:
		err = it.statement.Errorf("the leafrefs of %s lead back to it", it.statement)
	case depth > maxNesting:
		err = it.statement.Errorf("leafrefs are chained more than %d deep at %s", maxNesting, it.statement)
	default:
		it.binding = true
		var t *Type
		if t, err = b.bind(it, it.typ, depth); err == nil && (it.fanOut > maxMembers || it.chain > maxNesting) {
			err = it.statement.Errorf("the leafrefs of %s lead to more than %d types", it.statement, maxMembers)
		}
		if err == nil {
			n.Type = t
			return nil
		}
	}
	if it.unbound = true; !errors.Is(err, errBlamed) {
		b.blame(it.typeOwner, err)
	}
	return errBlamed
}

func (b *builder) bind(leaf *item, spec *typeSpec, depth int) (*Type, error) {
	key := bindingKey{spec, leaf.unit}
	t := spec.Type
	if spec.dependent {
		t = b.bindings[key]
	}
	if t != nil {
		leaf.fanOut += max(1, len(spec.members))
		return t, nil
	}
	if err := b.spend(leaf.typeOwner, leaf.statement, nodeWeight+len(spec.members)); err != nil {
		return nil, err
	}
	t = spec.clone().Type
	t.module, t.Members = leaf.unit.module.Name, nil
	for _, m := range spec.members {
		member, err := b.bind(leaf, m, depth)
		if err != nil {
			return nil, err
		}
		t.Members = append(t.Members, member)
	}
	if spec.path == nil {
		if spec.paths == nil {
			b.bindings[key] = t
		}
		leaf.fanOut = max(1, leaf.fanOut)
		return t, nil
	}
	var spelled strings.Builder
	target, err := b.follow(leaf, spec.path, &spelled, depth)
	if err == nil {
		err = b.bindLeaf(target, depth+1)
	}
	if err != nil {
		return nil, err
	}
	t.Path, t.Target, t.Kind = spelled.String(), target.node, target.node.Type.Kind
	leaf.fanOut, leaf.chain = leaf.fanOut+target.fanOut, max(leaf.chain, target.chain+1)
	return t, nil
}

// follow returns the leaf or leaf-list that a path leads to, and spells the path with module names.
func (b *builder) follow(leaf *item, path *leafrefPath, out *strings.Builder, depth int) (*item, error) {
	at := leaf
	if path.deref != nil {
		out.WriteString("deref(")
		via, err := b.follow(leaf, path.deref, out, depth)
		if err != nil {
			return nil, err
		}
		if via.typ.path == nil || depth > maxNesting {
			return nil, path.Errorf("%s: deref needs a leafref that does not lead back here", path)
		}
		if at, err = b.follow(via, via.typ.path, &strings.Builder{}, depth+1); err != nil {
			return nil, err
		}
		out.WriteByte(')')
	} else if path.absolute {
		at = &b.root
	}
	before := out.Len()
	for i, step := range path.steps {
		if i > 0 || path.absolute {
			out.WriteByte('/')
		}
		if step.name == ".." {
			if at = at.dataParent(); at == nil {
				return nil, path.Errorf("%s of %s goes above the top", path, leaf.statement)
			}
			out.WriteString("..")
			continue
		}
		if at = path.descend(at, step, leaf); at == nil {
			return nil, path.Errorf("%s of %s: there is no node %q at that place", path, leaf.statement, step.name)
		}
		out.WriteString(at.unit.module.Name + ":" + step.name)
		if err := path.spellPredicates(step.predicates, at, leaf, out); err != nil {
			return nil, err
		}
	}
	if !at.is("leaf", "leaf-list") {
		return nil, path.Errorf("%s of %s does not lead to a leaf or leaf-list", path, leaf.statement)
	}
	return at, b.spend(leaf.typeOwner, path.Statement, 1+(out.Len()-before+len(path.Arg))/32)
}

// descend takes one step down. A name with no prefix is in the leaf's module (RFC 7950, section
// 6.4.1). YANG 1.0 left that open, so the module that has the path and the parent's are tried too.
func (path *leafrefPath) descend(from *item, step pathStep, leaf *item) *item {
	if step.module != "" {
		return from.dataChild(qname{step.module, step.name}, leaf)
	}
	for _, u := range [...]*unit{leaf.unit, path.part.unit, from.unit} {
		if u == nil {
			continue
		}
		if child := from.dataChild(qname{u.module.Name, step.name}, leaf); child != nil {
			return child
		}
	}
	return nil
}

func (path *leafrefPath) spellPredicates(text string, list, leaf *item, out *strings.Builder) error {
	owner := list.unit // of a name with no prefix
	for text != "" {
		prefix, name, rest := cutQName(text)
		switch {
		case name == "":
			switch text[0] {
			case '[':
				owner = list.unit
			case '=':
				owner = leaf.unit
			}
			if rest = text[1:]; !isSpace(text[0]) {
				out.WriteByte(text[0])
			}
		case strings.HasPrefix(skipSpace(rest), "("):
			out.WriteString(name)
		case prefix == "":
			out.WriteString(owner.module.Name + ":" + name)
		default:
			u, err := path.part.unitOf(path.Statement, prefix)
			if err != nil {
				return err
			}
			out.WriteString(u.module.Name + ":" + name)
		}
		text = rest
	}
	return nil
}
