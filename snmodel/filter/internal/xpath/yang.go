package xpath

import (
	"math"
	"strings"

	"github.com/yangbridge/yangbridge/snmodel"
	"github.com/yangbridge/yangbridge/snmodel/filter/internal/names"
	"github.com/yangbridge/yangbridge/snmodel/schema"
)

// yangFunctions are those of RFC 7950 section 10.
func yangFunctions() []*Function {
	return []*Function{
		{Name: "current", nodes: func(m *machine, _ *Expr, _ context) { m.stack = append(m.stack, m.current) }},
		{Name: "re-match", minArgs: 2, maxArgs: 2, check: (*parser).checkPattern, boolean: (*machine).reMatch},
		{Name: "deref", minArgs: 1, maxArgs: 1, takesNodes: true, nodes: (*machine).deref},
		derivation("derived-from", false),
		derivation("derived-from-or-self", true),
		{Name: "enum-value", minArgs: 1, maxArgs: 1, takesNodes: true, number: (*machine).enumValue},
		{Name: "bit-is-set", minArgs: 2, maxArgs: 2, takesNodes: true, boolean: (*machine).bitIsSet},
	}
}

func derivation(name string, orSelf bool) *Function {
	return &Function{Name: name, minArgs: 2, maxArgs: 2, takesNodes: true, check: (*parser).checkIdentity,
		boolean: func(m *machine, e *Expr, c context) bool { return m.derivedFrom(e, c, orSelf) }}
}

func (p *parser) checkIdentity(call *Expr) {
	e := call.Args[1]
	if _, _, ok := names.Split(e.Text); !ok {
		fail(e.offset, "%.32q is not the name of an identity; write module:name", e.Text)
	}
	p.mayBeIdentity(e)
}

// lookupCost is the charge for finding a definition in the schema.
const lookupCost = 4

func (m *machine) derivedFrom(e *Expr, c context, orSelf bool) bool {
	text := m.read(e.Args[1], c)
	named, found := m.prefixes.Identity(text), false
	base := m.push(e.Args[0], c, false)
	for i := base; i < len(m.stack) && !found; i++ {
		if held, ok := m.identityOf(m.stack[i]); ok {
			m.Spend(2*lookupCost + (len(text)+len(held.Name))/8)
			ancestor := named.In(m.leaf(m.stack[i]))
			found = orSelf && held.Is(ancestor, m.set) || held.Lookup(m.set).DerivedFrom(ancestor.Lookup(m.set))
		}
	}
	m.stack = m.stack[:base]
	return found
}

func (m *machine) bitIsSet(e *Expr, c context) bool {
	leaf, name := m.leaf(m.first(e.Args[0], c)), m.string(e.Args[1], c)
	if leaf == nil || leaf.Type != snmodel.Bits {
		return false
	}
	m.Spend(len(leaf.Value))
	for bit := range strings.FieldsSeq(leaf.Value) {
		if bit == name {
			return true
		}
	}
	return false
}

// definition returns the schema node of an element or of the element that holds a text, or nil.
func (m *machine) definition(at id) *schema.Node {
	m.Spend(lookupCost)
	switch n := m.nodes[at]; {
	case n.kind == textNode:
		return m.definition(n.parent)
	case n.parent == rootID:
		return m.set.Top(n.data.Module.Name, n.data.Name)
	default:
		return m.definition(n.parent).Child(n.data.Module.Name, n.data.Name)
	}
}

// typeOf returns the declared type of a leaf, or nil.
func (m *machine) typeOf(at id) *schema.Type {
	if d := m.definition(at); d != nil {
		return d.Type
	}
	return nil
}

// member returns the member of a union that holds the leaf's value, or nil. It returns any other
// type itself.
func (m *machine) member(t *schema.Type, leaf *snmodel.Node) *schema.Type {
	if t == nil || len(t.Members) == 0 {
		return t
	}
	for _, member := range t.Members {
		if kind := member.Kind; kind != leaf.Type && kind != snmodel.NoValue {
			continue
		}
		m.Times(8, 8+len(leaf.Value))
		if kind, _, _, err := member.Parse(leaf.Value, schema.Syntax{}); err == nil && kind == leaf.Type {
			return member
		}
	}
	return nil
}

func (m *machine) enumValue(e *Expr, c context) float64 {
	at := m.first(e.Args[0], c)
	leaf := m.leaf(at)
	if leaf == nil || leaf.Type != snmodel.Enumeration {
		return math.NaN()
	}
	t := m.typeOf(at)
	for t != nil && (t.Resolved() != t || len(t.Members) > 0) {
		m.Spend(1)
		t = m.member(t.Resolved(), leaf)
	}
	if t != nil {
		if enum, ok := t.Enum(leaf.Value); ok {
			return float64(enum.Value)
		}
	}
	return math.NaN()
}

func (m *machine) deref(e *Expr, c context) {
	at := m.first(e.Args[0], c)
	leaf := m.leaf(at)
	if leaf == nil {
		return
	}
	if m.nodes[at].kind == textNode {
		at = m.nodes[at].parent
	}
	if t := m.member(m.typeOf(at), leaf); t != nil && t.Path != "" {
		base := m.follow(t.Path, at)
		kept := base
		for _, target := range m.stack[base:] {
			if m.equal(m.value(target), leaf.Value) {
				m.stack[kept] = target
				kept++
			}
		}
		m.stack = m.stack[:kept]
	} else if leaf.Type == snmodel.InstanceIdentifier {
		m.follow(leaf.Value, at)
	}
}

const (
	// compileCost is the memory of a syntax tree for each byte of its text.
	compileCost = 32
	// referenceDepth is enough for the predicates of any reference.
	referenceDepth = 4
)

// follow pushes the nodes that a path with module names for prefixes selects, and returns where
// they start.
func (m *machine) follow(path string, from id) (base int) {
	m.Scan(path)
	program, ok := m.references[path]
	if !ok {
		m.Times(len(path), compileCost)
		program, _ = compile(&parser{lexer: lexer{source: path}, maxDepth: referenceDepth, reference: true})
		if m.references == nil {
			m.references = map[string]*Program{}
		}
		m.references[path] = program
	}
	if program == nil || program.Root.Op != Path {
		return len(m.stack)
	}
	current, prefixes := m.current, m.prefixes
	m.current, m.prefixes = from, nil
	base = m.push(program.Root, context{from, 1, 1}, false)
	m.current, m.prefixes = current, prefixes
	return base
}
