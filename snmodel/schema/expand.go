package schema

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/yangbridge/yangbridge/snmodel/schema/internal/syntax"
)

// item is a node of the schema tree as RFC 7950 has it, with choices, cases, inputs and outputs.
// Items that features or deviations turn off stay in this tree, so that paths to them resolve.
type item struct {
	keyword, name string
	statement     *syntax.Statement
	unit          *unit // whose namespace it is in
	parent        *item
	children      []*item
	byName        map[qname]*item // nil where children are few
	data          map[qname]*item // see dataChild
	depth         int
	marks

	typ                          *typeSpec
	typeOwner                    *unit // who chose typ: the item's module, or one that deviates it
	defaults                     []located
	minElements, maxElements     int
	constraints                  int // must and unique statements
	state, mandatory             bool
	presence, orderedByUser, key bool

	node    *Node
	binding bool // its type is being bound
	unbound bool // binding it failed
	fanOut  int  // the types that reading a value may try
	chain   int  // the longest chain of leafrefs that starts here
}

// marks are what a uses or an augment hands to the nodes that it adds.
type marks struct{ off, conditional, denyAll, denyWrite bool }

// indexFrom is the number of children from which a map is faster than a search.
const indexFrom = 8

func (it *item) child(module, name string) *item {
	if it.byName != nil {
		return it.byName[qname{module, name}]
	}
	for _, c := range it.children {
		if c.name == name && c.unit.module.Name == module {
			return c
		}
	}
	return nil
}

func (it *item) qname() qname { return qname{it.unit.module.Name, it.name} }

func (it *item) add(c *item) {
	c.parent, c.depth, c.off = it, it.depth+1, c.off || it.off
	it.children = append(it.children, c)
	if len(it.children) > indexFrom {
		if it.byName == nil {
			it.byName = map[qname]*item{}
		}
		for _, c := range it.children[len(it.byName):] {
			it.byName[c.qname()] = c
		}
	}
}

func (it *item) is(keywords ...string) bool { return slices.Contains(keywords, it.keyword) }

func isNode(s *syntax.Statement) bool {
	switch s.Keyword {
	case "container", "list", "leaf", "leaf-list", "anydata", "anyxml", "choice", "case", "notification", "rpc", "action":
		return true
	}
	return false
}

// builder makes the tree of a set.
type builder struct {
	set    *Set
	root   item
	queue  []*unit // implemented, and not yet expanded
	faults []fault
	blamed map[*unit]bool
	// bindings has the types that depend on nothing but their leaf's module.
	bindings map[bindingKey]*Type
	spent    map[*unit]int
	total    int
}

// buildTree fills in the set's tree from the modules that won their names.
func buildTree(set *Set, winners []*unit) []fault {
	b := builder{set: set, blamed: map[*unit]bool{}, bindings: map[bindingKey]*Type{}, spent: map[*unit]int{}}
	for _, u := range winners {
		if !u.file.source.ImportOnly {
			b.implement(u)
		}
	}
	var deviations []edit
	for len(b.queue) > 0 {
		var augments []edit
		for ; len(b.queue) > 0; b.queue = b.queue[1:] {
			u := b.queue[0]
			for _, p := range u.parts {
				b.blame(u, b.expand(&b.root, p.top, scope{part: p, unit: u}))
				augments = append(augments, b.edits(p, "augment")...)
				deviations = append(deviations, b.edits(p, "deviation")...)
			}
		}
		// Whichever augment adds a node has a shorter path than any that targets the node.
		slices.SortStableFunc(augments, func(a, b edit) int { return cmp.Compare(len(a.target), len(b.target)) })
		for _, e := range augments {
			b.blame(e.part.unit, b.augment(&b.root, e, scope{part: e.part, unit: e.part.unit}))
		}
	}
	for _, e := range deviations {
		b.blame(e.part.unit, b.deviate(e))
	}
	b.finish()
	return b.faults
}

// blame records a module's first fault. A nil error is none.
func (b *builder) blame(u *unit, err error) {
	if err != nil && !b.blamed[u] {
		b.blamed[u], b.faults = true, append(b.faults, fault{u, err})
	}
}

func (b *builder) implement(u *unit) {
	if u = u.winner; !u.module.Implemented {
		u.module.Implemented, b.queue = true, append(b.queue, u)
	}
}

// implementTargets implements the modules that a type's leafrefs point into.
func (b *builder) implementTargets(t *typeSpec) {
	for _, path := range t.paths {
		for _, u := range path.units {
			b.implement(u)
		}
	}
}

// scope is the context in which statements become items.
type scope struct {
	part  *part // where they are written
	unit  *unit // where they are used
	depth int   // of uses statements
	marks
}

// with adds the marks that s has.
func (m marks) with(p *part, s *syntax.Statement) marks {
	m.off = m.off || p.disabled[s]
	for _, sub := range s.Subs {
		m.conditional = m.conditional || sub.Keyword == "when"
		prefix, name := splitName(sub.Keyword)
		if u := p.prefixes[prefix]; u != nil && u.module.Name == "ietf-netconf-acm" {
			m.denyAll = m.denyAll || name == "default-deny-all"
			m.denyWrite = m.denyWrite || name == "default-deny-write"
		}
	}
	return m
}

// expand adds the nodes that the substatements of body define to parent.
func (b *builder) expand(parent *item, body *syntax.Statement, in scope) (err error) {
	if parent.depth > maxNesting || in.depth > maxNesting {
		return body.Errorf("%s: nodes or groupings nest more than %d deep", body, maxNesting)
	}
	for _, s := range body.Subs {
		switch {
		case s.Keyword == "uses":
			err = b.use(parent, s, in)
		case isNode(s):
			err = b.addNode(parent, s, in)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (b *builder) addNode(parent *item, s *syntax.Statement, in scope) error {
	if !canHold(parent, s.Keyword) {
		return s.Errorf("%s cannot be inside %s", s, cmp.Or(parent.keyword, "a module")+" "+parent.name)
	}
	if parent.child(in.unit.module.Name, s.Arg) != nil {
		return s.Errorf("%s has the name of a sibling", s)
	}
	if parent.keyword == "choice" && s.Keyword != "case" {
		implied := &item{keyword: "case", name: s.Arg, statement: s, unit: in.unit, marks: in.marks}
		parent.add(implied)
		parent = implied
	}
	it := &item{keyword: s.Keyword, name: s.Arg, statement: s, unit: in.unit, marks: in.with(in.part, s)}
	parent.add(it)
	it.set(located{s, in.part}, in.unit)
	if it.typ != nil && !it.off {
		b.implementTargets(it.typ)
	}
	if in.marks = (marks{}); !it.is("rpc", "action") {
		return b.expand(it, s, in)
	}
	for _, keyword := range [...]string{"input", "output"} {
		half := &item{keyword: keyword, name: keyword, statement: s, unit: in.unit}
		it.add(half)
		if body := s.Sub(keyword); body != nil {
			half.set(located{body, in.part}, in.unit)
			if err := b.expand(half, body, in); err != nil {
				return err
			}
		}
	}
	return nil
}

// canHold has the rules that the grammar cannot enforce through groupings and augments.
func canHold(parent *item, keyword string) bool {
	switch keyword {
	case "case":
		return parent.keyword == "choice"
	case "action", "notification":
		for above := parent; above != nil; above = above.parent {
			if above.is("rpc", "action", "notification") {
				return false
			}
		}
		return parent.is("container", "list") || keyword == "notification" && parent.parent == nil
	}
	return true
}

// set takes the properties in a node's own statement, a refine or a deviate, which owner wrote.
func (it *item) set(from located, owner *unit) {
	keepDefaults := from.Keyword == "deviate" && from.Arg == "add" && it.keyword == "leaf-list"
	for _, s := range from.Subs {
		switch s.Keyword {
		case "type":
			it.typ, it.typeOwner = from.part.types[s], owner
		case "default":
			if !keepDefaults {
				it.defaults, keepDefaults = nil, it.keyword == "leaf-list"
			}
			it.defaults = append(it.defaults, located{s, from.part})
		case "config":
			it.state = s.Arg == "false"
		case "mandatory":
			it.mandatory = s.Arg == "true"
		case "presence":
			it.presence = true
		case "ordered-by":
			it.orderedByUser = s.Arg == "user"
		case "min-elements":
			it.minElements = count(s.Arg)
		case "max-elements":
			it.maxElements = count(s.Arg)
		case "must", "unique":
			it.constraints++
		}
	}
}

// count reads a number of elements. It is 0 for "unbounded".
func count(text string) int {
	n, _ := strconv.ParseInt(text, 10, 64) // the grammar allows nothing else
	return int(min(n, math.MaxInt32))
}

func (b *builder) use(parent *item, s *syntax.Statement, in scope) error {
	grouping := in.part.groupings[s]
	in.depth++
	if err := b.expand(parent, grouping.Statement, scope{grouping.part, in.unit, in.depth, in.with(in.part, s)}); err != nil {
		return err
	}
	var edits []edit
	for _, sub := range s.Subs {
		if sub.Keyword == "augment" || sub.Keyword == "refine" {
			// Whatever prefix a step has, the grouping's nodes are in the module that uses it.
			e := edit{located: located{sub, in.part}}
			for step := range strings.SplitSeq(sub.Arg, "/") {
				_, name := splitName(trimSpace(step))
				e.target = append(e.target, qname{in.unit.module.Name, name})
			}
			edits = append(edits, e)
		}
	}
	slices.SortStableFunc(edits, func(a, b edit) int { return cmp.Compare(len(a.target), len(b.target)) })
	in.marks = marks{}
	for _, e := range edits {
		if e.Keyword == "augment" {
			if err := b.augment(parent, e, in); err != nil {
				return err
			}
			continue
		}
		target, err := e.find(parent)
		if err != nil {
			return err
		}
		target.marks = target.with(e.part, e.Statement)
		target.set(e.located, in.unit)
	}
	return nil
}

// edit is an augment, a refine or a deviation.
type edit struct {
	located
	target []qname
}

// edits returns a part's augments or deviations, and implements the modules that they reach into.
func (b *builder) edits(p *part, keyword string) (edits []edit) {
	for s := range p.top.All(keyword) {
		e := edit{located: located{s, p}}
		for step := range strings.SplitSeq(strings.TrimPrefix(trimSpace(s.Arg), "/"), "/") {
			prefix, name := splitName(trimSpace(step))
			u, err := p.unitOf(s, prefix)
			if err != nil {
				b.blame(p.unit, err)
				return nil
			}
			b.implement(u)
			e.target = append(e.target, qname{u.module.Name, name})
		}
		for deviate := range s.All("deviate") {
			for typ := range deviate.All("type") {
				b.implementTargets(p.types[typ])
			}
		}
		edits = append(edits, e)
	}
	return edits
}

func (e edit) find(from *item) (*item, error) {
	for _, step := range e.target {
		if from = from.child(step.module, step.name); from == nil {
			return nil, e.Errorf("%s: there is no node %.80q of %s at that place", e, step.name, step.module)
		}
	}
	return from, nil
}

func (b *builder) augment(from *item, e edit, in scope) error {
	target, err := e.find(from)
	if err != nil {
		return err
	}
	if !target.is("container", "list", "choice", "case", "input", "output", "notification") {
		return e.Errorf("%s: the target is of the kind %s, which cannot be augmented", e, target.keyword)
	}
	in.marks = in.with(e.part, e.Statement)
	return b.expand(target, e.Statement, in)
}

func (b *builder) deviate(e edit) error {
	target, err := e.find(&b.root)
	if err != nil {
		return err
	}
	deviator := e.part.unit
	if m := target.unit.module; !slices.Contains(m.Deviations, deviator.module.Name) {
		m.Deviations = append(m.Deviations, deviator.module.Name)
		slices.Sort(m.Deviations)
	}
	for s := range e.All("deviate") {
		switch s.Arg {
		case "not-supported":
			target.off = true
		case "delete":
			for _, sub := range s.Subs {
				switch sub.Keyword {
				case "default":
					target.defaults = slices.DeleteFunc(target.defaults, func(d located) bool { return d.Arg == sub.Arg })
				case "must", "unique":
					target.constraints--
				}
			}
		default:
			if s.Sub("type") != nil && !target.is("leaf", "leaf-list") {
				return s.Errorf("%s: the target is of the kind %s, which has no type", e, target.keyword)
			}
			target.set(located{s, e.part}, deviator)
		}
	}
	return nil
}
