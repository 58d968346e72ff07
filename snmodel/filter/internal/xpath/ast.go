// Package xpath compiles and evaluates XPath 1.0, with the functions of RFC 7950 section 10, over
// data trees.
//
// With no variables, the type of every expression is known when it is compiled. So evaluation has
// one method a type, and boxes no values.
package xpath

import (
	"github.com/yangbridge/yangbridge/snmodel"
	"github.com/yangbridge/yangbridge/snmodel/filter/internal/names"
	"github.com/yangbridge/yangbridge/snmodel/schema"
)

// Program is a compiled expression. It never changes, and is safe for concurrent use.
type Program struct {
	Root *Expr

	text     string
	bindings names.Bindings
	prefixes []names.Span
}

// Respell returns the expression with module names for prefixes, as far as they are known, and the
// bindings of its prefixes.
func (p *Program) Respell(sets []*schema.Set) (string, []snmodel.Prefix) {
	return p.bindings.Respell(p.text, p.prefixes, sets)
}

// Type is the type of a value.
type Type uint8

// The types of XPath 1.0.
const (
	NodeSet Type = iota
	Boolean
	Number
	String
)

func (t Type) String() string { return [...]string{"node-set", "boolean", "number", "string"}[t] }

// Op says what an expression does, and which fields of [Expr] it uses.
type Op uint8

// The operations.
const (
	Literal Op = iota // Text or Number
	Call              // Func, Args
	Path              // Steps, from the node-set Args[0] if there is one, or else as Absolute says
	Filter            // the node-set Args[0], and the predicates Args[1:]
	Union             // two or more Args
	Or                // two or more Args
	And               // two or more Args
	Negate            // Args[0]
	Compute           // two or more Args, joined from the left by Operators
	Equal             // this and the other comparisons have two Args
	NotEqual
	Less
	LessOrEqual
	Greater
	GreaterOrEqual

	// The Operators of Compute.
	Add
	Subtract
	Multiply
	Divide
	Modulo
)

// Expr is a node of the syntax tree.
type Expr struct {
	Op        Op
	Type      Type
	Absolute  bool
	Args      []*Expr
	Operators []Op
	Steps     []Step
	Func      *Function
	Text      string
	Number    float64

	offset int
	// positional is true if the value depends on the context position or size.
	positional bool
	// pattern is the compiled second argument of re-match, if that is a literal.
	pattern *pattern
}

// Axis is the direction of a step.
type Axis uint8

// The axes of XPath 1.0 section 2.2.
const (
	Child Axis = iota
	Attribute
	Namespace
	Self
	Parent
	Ancestor
	AncestorOrSelf
	Descendant
	DescendantOrSelf
	Following
	FollowingSibling
	Preceding
	PrecedingSibling
)

var axes = map[string]Axis{
	"child": Child, "attribute": Attribute, "namespace": Namespace, "self": Self, "parent": Parent,
	"ancestor": Ancestor, "ancestor-or-self": AncestorOrSelf,
	"descendant": Descendant, "descendant-or-self": DescendantOrSelf,
	"following": Following, "following-sibling": FollowingSibling,
	"preceding": Preceding, "preceding-sibling": PrecedingSibling,
}

// overlaps reports whether the axis can reach one node from two others.
func (a Axis) overlaps() bool { return a > Self }

// Test is the kind of a node test.
type Test uint8

// The node tests. Those from AnyModule on select nodes of the axis's principal type, with the
// step's Name if it has one.
const (
	AnyNode      Test = iota // node()
	TextNode                 // text()
	NoNode                   // comment() and processing-instruction(): data trees have neither
	AnyModule                // *, or an unprefixed name at the start of a path from the root
	InModule                 // a prefixed name, or prefix:*
	ParentModule             // any other unprefixed name
)

// Step is a location step.
type Step struct {
	Axis Axis
	Test Test
	// Module has either a name or a namespace, for InModule.
	Module     snmodel.Module
	Name       string
	Predicates []*Expr
}

// selectsByPosition reports whether e, as a predicate, looks at more than the node itself.
func (e *Expr) selectsByPosition() bool { return e.Type == Number || e.positional }
