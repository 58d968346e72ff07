// Package snmodel says what the things of RFC 8639 are: data trees, events and records, the terms
// of a subscription, its state changes and its errors. It does no I/O.
//
// Package snmodel/schema loads YANG modules, and package snmodel/filter evaluates stream filters.
package snmodel

import "slices"

// Module names a YANG module in both of its spellings: JSON uses Name, and XML uses Namespace.
// The zero Module belongs to nodes that came with neither.
type Module struct {
	Name      string
	Namespace string
}

// Kind is the role of a node. The numbers are part of the stored format.
type Kind uint8

// The kinds of node. Choices and cases leave no trace in a data tree.
const (
	Container    Kind = 1
	List         Kind = 2 // one entry of a list
	Leaf         Kind = 3
	LeafList     Kind = 4 // one entry of a leaf-list
	Anydata      Kind = 5 // anydata or anyxml
	Notification Kind = 6
)

// Type is the built-in YANG type of a value. A union has the type of the member that matched, and
// a leafref has the type of its target. The numbers are part of the stored format.
type Type uint8

// The types of value.
const (
	NoValue            Type = 0 // an interior node
	String             Type = 1 // also text that no schema describes
	Boolean            Type = 2
	Empty              Type = 3
	Int8               Type = 4
	Int16              Type = 5
	Int32              Type = 6
	Int64              Type = 7
	Uint8              Type = 8
	Uint16             Type = 9
	Uint32             Type = 10
	Uint64             Type = 11
	Decimal64          Type = 12
	Enumeration        Type = 13
	Bits               Type = 14
	Binary             Type = 15
	Identityref        Type = 16
	InstanceIdentifier Type = 17
	XPath              Type = 18 // a string derived from yang:xpath1.0, whose prefixes name modules
	Number             Type = 19 // a JSON number that no schema describes, as it was written
	Null               Type = 20 // a JSON null that no schema describes
)

// Def says what a node is. Nodes share their Def, which never changes once it is in use. Two Defs
// that describe the same node need not be the same pointer.
type Def struct {
	Module Module
	Name   string
	Kind   Kind
	// Keys names the key leaves of a list, in order. They belong to the list's module. It is empty
	// for a list that has no keys or no schema.
	Keys []string
}

// Node is a node of a data tree. A tree describes itself: it can be encoded without the schema
// that decoded it. Trees are shared between goroutines, so nobody changes one after publishing it.
type Node struct {
	*Def
	// Value is the text of a value as RFC 7951 spells it, without quotes, and in canonical form
	// where Type has one. An identityref is always "module:identity".
	Value string
	// Children are in document order, except that the keys of a list entry come first and the
	// entries of one list or leaf-list are adjacent.
	Children []Node
	// Extra is nil for most nodes.
	Extra *Extra
	Type  Type
}

// Extra holds what few nodes have.
type Extra struct {
	// Prefixes binds the prefixes that the node's Value uses, so that XML can declare them.
	Prefixes []Prefix
	// Annotations are the node's XML attributes or RFC 7952 metadata.
	Annotations []Annotation
}

// Prefix binds a prefix to an XML namespace. In a typed value the prefix is a module's name.
type Prefix struct {
	Name      string
	Namespace string
}

// Annotation is an XML attribute or a member of an RFC 7952 metadata object.
type Annotation struct {
	Module Module // zero for an attribute with no namespace
	Name   string
	Value  string
}

// Child returns the first child with the given name, in any module, or nil.
func (n *Node) Child(name string) *Node {
	for i := range n.Children {
		if n.Children[i].Name == name {
			return &n.Children[i]
		}
	}
	return nil
}

// IsKey reports whether child is a key leaf of the list entry n.
func (n *Node) IsKey(child *Node) bool {
	return child.Kind == Leaf && child.Module == n.Module && slices.Contains(n.Keys, child.Name)
}

// Equal reports whether two trees hold the same nodes and values in the same order.
func (n *Node) Equal(o *Node) bool {
	if n.Type != o.Type || n.Value != o.Value || len(n.Children) != len(o.Children) ||
		!n.equal(o.Def) || !n.Extra.equal(o.Extra) {
		return false
	}
	for i := range n.Children {
		if !n.Children[i].Equal(&o.Children[i]) {
			return false
		}
	}
	return true
}

func (d *Def) equal(o *Def) bool {
	return d == o || d != nil && o != nil &&
		d.Module == o.Module && d.Name == o.Name && d.Kind == o.Kind && slices.Equal(d.Keys, o.Keys)
}

func (e *Extra) equal(o *Extra) bool {
	var a, b Extra
	if e != nil {
		a = *e
	}
	if o != nil {
		b = *o
	}
	return slices.Equal(a.Prefixes, b.Prefixes) && slices.Equal(a.Annotations, b.Annotations)
}

// Container returns a container of the module.
func (m Module) Container(name string, children ...Node) Node {
	return Node{Def: &Def{Module: m, Name: name, Kind: Container}, Children: children}
}

// Notification returns a notification node of the module.
func (m Module) Notification(name string, children ...Node) Node {
	return Node{Def: &Def{Module: m, Name: name, Kind: Notification}, Children: children}
}

// Leaf returns a leaf of the module. The value must be spelled as [Node.Value] says.
func (m Module) Leaf(name string, t Type, value string) Node {
	return Node{Def: &Def{Module: m, Name: name, Kind: Leaf}, Type: t, Value: value}
}

// IdentityLeaf returns a leaf of the module that refers to an identity of the module owner.
func (m Module) IdentityLeaf(name string, owner Module, identity string) Node {
	n := m.Leaf(name, Identityref, owner.Name+":"+identity)
	n.Extra = &Extra{Prefixes: []Prefix{{Name: owner.Name, Namespace: owner.Namespace}}}
	return n
}
