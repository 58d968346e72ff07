package xpath

import (
	"fmt"
	"slices"

	"github.com/yangbridge/yangbridge/snmodel"
	"github.com/yangbridge/yangbridge/snmodel/filter/internal/budget"
	"github.com/yangbridge/yangbridge/snmodel/schema"
)

// ample is a budget for tests of results, whose random expressions can be costly.
const ample = 1 << 30

// evaluate returns an expression's value as a string or, for a node-set, a path for each node in
// document order.
func (p *Program) evaluate(top *snmodel.Node, set *schema.Set) (value string, paths []string, err error) {
	m := p.start(top, set, ample)
	defer m.release()
	defer budget.Catch(&err)
	if p.Root.Type != NodeSet {
		return m.string(p.Root, atRoot), nil, nil
	}
	m.push(p.Root, atRoot, false)
	slices.SortFunc(m.stack, m.order)
	for _, at := range m.stack {
		paths = append(paths, "/."+m.path(at))
	}
	return "", paths, nil
}

func (m *machine) path(at id) string {
	n := m.nodes[at]
	if n.kind == rootNode {
		return ""
	}
	attributes, children, _ := m.contents(n.parent)
	switch n.kind {
	case attributeNode:
		return fmt.Sprintf("%s/@*[%d]", m.path(n.parent), at-attributes+1)
	case namespaceNode:
		return m.path(n.parent) + "/namespace::" + m.bindings[n.first].Name
	default:
		return fmt.Sprintf("%s/node()[%d]", m.path(n.parent), at-children+1)
	}
}
