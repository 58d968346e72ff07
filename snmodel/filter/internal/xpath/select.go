package xpath

import (
	"slices"

	"github.com/yangbridge/yangbridge/snmodel"
	"github.com/yangbridge/yangbridge/snmodel/filter/internal/budget"
	"github.com/yangbridge/yangbridge/snmodel/schema"
)

// Select evaluates a program of the type [NodeSet] at the root of a document whose elements are the
// children of root. It returns those children with only the nodes of the result, their descendants,
// their ancestors and the keys of those (RFC 6241 section 8.9.1). An attribute or a namespace node
// stands for its element without children. The units and the error are as for [Program.Match].
func (p *Program) Select(root *snmodel.Node, set *schema.Set, units int) (selected []snmodel.Node, err error) {
	m := p.start(root, set, units)
	defer m.release()
	defer budget.Catch(&err)
	m.nodes, m.tops = m.nodes[:1], id(len(root.Children))
	for i := range root.Children {
		m.nodes = append(m.nodes, node{data: &root.Children[i], parent: rootID, depth: 1, kind: elementNode})
	}
	m.push(p.Root, atRoot, false)
	onPath, whole := m.lastMark+1, m.lastMark+2
	for _, at := range m.stack {
		m.nodes[at].mark = whole
		for at = m.nodes[at].parent; at != noID && m.nodes[at].mark < onPath; at = m.nodes[at].parent {
			m.nodes[at].mark = onPath
		}
	}
	return m.marked(rootID, onPath), nil
}

// marked returns the children of a node that have at least the mark onPath, and its keys. Those
// with just that mark are narrowed in turn.
func (d *document) marked(at id, onPath uint32) (kept []snmodel.Node) {
	data := d.nodes[at].data
	if d.nodes[at].mark > onPath {
		return data.Children
	}
	_, _, end := d.contents(at)
	first := end - id(len(data.Children))
	for i := range data.Children {
		switch child, at := data.Children[i], first+id(i); {
		case d.nodes[at].mark >= onPath:
			child.Children = d.marked(at, onPath)
			kept = append(kept, child)
		case data.IsKey(&child):
			kept = append(kept, child)
		}
	}
	return kept
}

// Tops returns the names of the top-level nodes that the program can select from or depends on, or
// false if those could be any.
func (p *Program) Tops() (tops []string, known bool) {
	known = staysBelow(p.Root, 0, &tops)
	return tops, known
}

// staysBelow reports whether e, with its context node at a depth, looks only into top-level nodes
// that it names, and adds their names.
func staysBelow(e *Expr, depth int, tops *[]string) bool {
	switch {
	case e.Op == Filter, e.Op == Path && e.Args != nil:
		return false
	case e.Op == Call && (e.Type == NodeSet || depth == 0 && len(e.Args) == 0):
		return false
	case e.Op != Path:
		for _, arg := range e.Args {
			if !staysBelow(arg, depth, tops) {
				return false
			}
		}
		return true
	case e.Absolute:
		depth = 0
	}
	for _, s := range e.Steps {
		switch {
		case depth == 0 && s.Axis == Child && s.Test >= AnyModule && s.Name != "":
			*tops, depth = append(*tops, s.Name), 1
		case depth == 0:
			return false
		case s.Axis == Child, s.Axis == Descendant, s.Axis == Attribute, s.Axis == Namespace:
			depth++
		case s.Axis == Parent && depth > 1:
			depth--
		case s.Axis != Self && s.Axis != DescendantOrSelf:
			return false
		}
		for _, predicate := range s.Predicates {
			if !staysBelow(predicate, depth, tops) {
				return false
			}
		}
	}
	return depth > 0
}

// EndsIn reports whether all nodes that e can select have one of the names.
func (e *Expr) EndsIn(names []string) bool {
	switch e.Op {
	case Union:
		return !slices.ContainsFunc(e.Args, func(arg *Expr) bool { return !arg.EndsIn(names) })
	case Filter:
		return e.Args[0].EndsIn(names)
	default:
		return len(e.Steps) > 0 && slices.Contains(names, e.Steps[len(e.Steps)-1].Name)
	}
}
