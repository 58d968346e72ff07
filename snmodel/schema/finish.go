package schema

import (
	"cmp"
	"slices"
	"strings"

	"github.com/yangbridge/yangbridge/snmodel"
)

var nodeKinds = map[string]snmodel.Kind{
	"container": snmodel.Container, "input": snmodel.Container, "output": snmodel.Container,
	"list": snmodel.List, "leaf": snmodel.Leaf, "leaf-list": snmodel.LeafList,
	"anydata": snmodel.Anydata, "anyxml": snmodel.Anydata, "notification": snmodel.Notification,
}

// placement is what an item inherits from those above it.
type placement struct {
	parent *Node
	choice *Choice
	inCase *Case
	state  bool
	marks
}

// finish turns the items that are not turned off into the set's nodes.
func (b *builder) finish() {
	slices.SortStableFunc(b.root.children, func(x, y *item) int { return cmp.Compare(x.unit.module.Name, y.unit.module.Name) })
	var leaves []*item
	b.place(&b.root, placement{parent: &b.set.root}, &leaves)
	b.set.root.seal()
	// Deviated leaves go first, so that a cycle of leafrefs is blamed on the deviation that made it.
	for _, deviated := range [...]bool{true, false} {
		for _, it := range leaves {
			if deviated == (it.typeOwner != it.unit) {
				_ = b.bindLeaf(it, 0) // a fault is in b.faults
			}
		}
	}
	if len(b.faults) > 0 {
		return
	}
	// A default may be an instance-identifier, and reading that needs the types of other leaves.
	for _, it := range leaves {
		b.blame(it.unit, b.setDefaults(it))
	}
}

// place adds the nodes for the children of from.
func (b *builder) place(from *item, outer placement, leaves *[]*item) {
	for _, it := range from.children {
		if it.off {
			continue
		}
		at := outer
		at.state = at.state || it.state || it.is("notification", "rpc", "action")
		at.conditional = at.conditional || it.conditional
		at.denyAll, at.denyWrite = at.denyAll || it.denyAll, at.denyWrite || it.denyWrite
		switch it.keyword {
		case "choice":
			at.choice = &Choice{
				Module: it.unit.module.Module, Name: it.name, Case: at.inCase,
				Mandatory: it.mandatory, Conditional: at.conditional,
			}
			b.place(it, at, leaves)
		case "case":
			at.inCase = &Case{Module: it.unit.module.Module, Name: it.name, Choice: at.choice}
			at.choice.Cases = append(at.choice.Cases, at.inCase)
			if len(from.defaults) > 0 && at.choice.Default == nil {
				if _, name := splitName(from.defaults[0].Arg); name == it.name {
					at.choice.Default = at.inCase
				}
			}
			b.place(it, at, leaves)
		case "rpc", "action":
			op := &Operation{Module: it.unit.module.Module, Name: it.name, Parent: from.node, DenyAll: at.denyAll}
			at.parent.Actions, at.conditional = append(at.parent.Actions, op), false
			op.Input, op.Output = b.fill(it.children[0], at, leaves), b.fill(it.children[1], at, leaves)
		default:
			if first := it.dataParent().dataChild(it.qname(), it); first != it {
				b.blame(it.unit, it.statement.Errorf("%s has the name of a sibling", it.statement))
			}
			at.parent.Children = append(at.parent.Children, b.fill(it, at, leaves))
		}
	}
}

// fill returns the complete node of an item.
func (b *builder) fill(it *item, at placement, leaves *[]*item) *Node {
	n := it.makeNode()
	n.Case, n.Config, n.Conditional = at.inCase, !at.state, at.conditional
	n.DenyAll, n.DenyWrite = at.denyAll, at.denyWrite
	switch n.Kind {
	case snmodel.Leaf, snmodel.LeafList:
		*leaves = append(*leaves, it)
	case snmodel.Notification:
		n.Description = it.statement.ArgOf("description")
		b.set.notifications = append(b.set.notifications, n)
	case snmodel.List:
		b.blame(it.unit, it.setKeys())
	}
	if !it.off {
		b.place(it, placement{parent: n, state: at.state, marks: marks{denyAll: at.denyAll, denyWrite: at.denyWrite}}, leaves)
	}
	n.seal()
	return n
}

// makeNode returns the item's node with what the item alone says. It is nil for the root.
func (it *item) makeNode() *Node {
	if it.node != nil || it.parent == nil {
		return it.node
	}
	it.node = &Node{
		Def:         &snmodel.Def{Module: it.unit.module.Module, Name: it.name, Kind: nodeKinds[it.keyword]},
		MinElements: it.minElements, MaxElements: it.maxElements,
		Mandatory: it.mandatory, Presence: it.presence, OrderedByUser: it.orderedByUser,
		Constrained: it.constraints > 0, Anyxml: it.keyword == "anyxml",
	}
	above := it.parent
	for above.is("choice", "case", "rpc", "action") {
		above = above.parent
	}
	it.node.Parent = above.makeNode()
	return it.node
}

func (it *item) setKeys() error {
	s := it.statement.Sub("key")
	if s == nil {
		return nil
	}
	for qualified := range strings.FieldsSeq(s.Arg) {
		_, name := splitName(qualified)
		leaf := it.child(it.unit.module.Name, name)
		if leaf == nil || leaf.keyword != "leaf" || leaf.key {
			return s.Errorf("%s: %.80q is not a leaf of the list, or is named twice", s, name)
		}
		// An entry cannot do without its keys, whatever a feature or a deviation says.
		leaf.key, leaf.off = true, false
		it.node.Keys = append(it.node.Keys, leaf.name)
	}
	return nil
}

func (n *Node) seal() {
	if n.Children = slices.Clip(n.Children); len(n.Children) > indexFrom {
		n.index = make(map[qname]*Node, len(n.Children))
		for _, c := range n.Children {
			n.index[qname{c.Module.Name, c.Name}] = c
		}
	}
}

// setDefaults leaves out a default that the type refuses, as it does after a deviation or a feature
// has narrowed it.
func (b *builder) setDefaults(it *item) error {
	defaults := it.defaults
	if len(defaults) == 0 && it.typ.dflt.Statement != nil && it.minElements == 0 {
		defaults = []located{it.typ.dflt}
	}
	if it.key || it.mandatory {
		return nil
	}
	for _, d := range defaults {
		if err := b.spend(it.unit, d.Statement, it.fanOut*(1+len(d.Arg)/16)); err != nil {
			return err
		}
		text := d.Arg
		if t := it.node.Type.Resolved(); t.Ranges != nil && t.FractionDigits == 0 {
			text = decimalNotation(text)
		}
		if _, value, _, err := it.node.Type.Parse(text, Syntax{XML, d.part}); err == nil {
			it.node.Default = append(it.node.Default, value)
		}
	}
	return nil
}

// Namespace gives the prefixes of a module to the values that it holds.
func (p *part) Namespace(prefix string) (string, bool) {
	if u := p.prefixes[prefix]; u != nil {
		return u.module.Namespace, true
	}
	return "", false
}
