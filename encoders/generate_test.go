package encoders_test

import (
	"encoding/base64"
	"encoding/xml"
	"fmt"
	"math/rand/v2"
	"regexp/syntax"
	"slices"
	"strings"

	"github.com/yangbridge/yangbridge/snmodel"
	"github.com/yangbridge/yangbridge/snmodel/schema"
)

// instance is a generated data node. Its value is XML text, in which a module's prefix is what
// generator.prefix gives.
type instance struct {
	def      *schema.Node
	value    string
	children []*instance
}

// generator makes instances of notifications, and the operational data that they refer to. Each
// leaf that is referred to has one value throughout, so the predicates of leafrefs hold.
type generator struct {
	*rand.Rand
	set     *schema.Set
	modules []snmodel.Module // those that have appeared
	fixed   map[*schema.Node]string
	state   instance
	// optional and conditional are the chances of a node that need not be there, and of one with
	// a when or must statement, which the generator cannot evaluate.
	optional, conditional float64
	// wanted are the targets of leafrefs inside the notification.
	wanted   []*schema.Node
	hasXPath bool
}

func (g *generator) prefix(m snmodel.Module) string {
	i := slices.Index(g.modules, m)
	if i < 0 {
		i, g.modules = len(g.modules), append(g.modules, m)
	}
	return fmt.Sprint("p", i)
}

// event returns an instance of a notification within its ancestors.
func (g *generator) event(def *schema.Node) *instance {
	var root instance
	if def.Parent != nil {
		g.ensure(&g.state, def.Parent)
	}
	n := g.ensure(&root, def)
	g.wanted = nil
	g.fill(n, true)
	for i := 0; i < len(g.wanted); i++ {
		g.ensure(&root, g.wanted[i])
	}
	return root.children[0]
}

// ensure returns the first instance of def below root, and adds it and its ancestors if need be.
func (g *generator) ensure(root *instance, def *schema.Node) *instance {
	parent := root
	if def.Parent != nil {
		parent = g.ensure(root, def.Parent)
	}
	for _, c := range parent.children {
		if c.def == def {
			return c
		}
	}
	return g.add(parent, def, true)
}

// add appends an instance with its value or its keys. The first instance has the fixed values.
func (g *generator) add(parent *instance, def *schema.Node, first bool) *instance {
	n := &instance{def: def}
	parent.children = append(parent.children, n)
	g.prefix(def.Module)
	for _, key := range def.Keys {
		g.add(n, def.Child(def.Module.Name, key), first)
	}
	if def.Type != nil {
		value, ok := g.fixed[def]
		if !ok || !first || def.Type.Target != nil {
			value = g.value(def.Type)
		}
		if n.value = value; first {
			g.fixed[def] = value
		}
	}
	return n
}

func inNotification(def *schema.Node) bool {
	return def != nil && (def.Kind == snmodel.Notification || inNotification(def.Parent))
}

// forget lets the leaves inside notifications have other values in the next instance.
func (g *generator) forget() {
	for def := range g.fixed {
		if inNotification(def) {
			delete(g.fixed, def)
		}
	}
}

func required(def *schema.Node) bool {
	if def.Kind == snmodel.Container && !def.Presence {
		return slices.ContainsFunc(def.Children, func(c *schema.Node) bool {
			for k := c.Case; k != nil; k = k.Choice.Case {
				if k.Choice.Case == nil {
					return k.Choice.Mandatory && !k.Choice.Conditional
				}
			}
			return required(c) && !c.Conditional
		})
	}
	return def.Mandatory || def.MinElements > 0
}

func (g *generator) fill(n *instance, first bool) {
	chosen := map[*schema.Choice]*schema.Case{}
	var inCase func(c *schema.Case) bool
	inCase = func(c *schema.Case) bool {
		if c == nil {
			return true
		}
		if _, ok := chosen[c.Choice]; !ok {
			chosen[c.Choice] = nil
			cases := c.Choice.Cases
			if len(cases) > 0 && (c.Choice.Mandatory || g.Float64() < g.optional) {
				chosen[c.Choice] = cases[g.IntN(len(cases))]
			}
		}
		return chosen[c.Choice] == c && inCase(c.Choice.Case)
	}
	for _, def := range n.def.Children {
		needed := required(def) || def.Case != nil && def.Case.Choice.Mandatory
		switch {
		case def.Module == n.def.Module && slices.Contains(n.def.Keys, def.Name), !inCase(def.Case):
			continue
		case (def.Conditional || def.Constrained && !needed) && g.Float64() >= g.conditional:
			continue
		case !needed && (g.Float64() >= g.optional || def.Type != nil && !g.possible(def.Type)):
			continue
		}
		count := 1
		if def.Kind == snmodel.List || def.Kind == snmodel.LeafList {
			count = max(def.MinElements, 1+g.IntN(2))
			if def.MaxElements > 0 {
				count = min(count, def.MaxElements)
			}
		}
		seen := map[string]bool{}
		for i := range count {
			c := g.add(n, def, first && i == 0)
			identity := c.value
			for _, key := range c.children {
				identity += "\x00" + key.value
			}
			if !seen[identity] {
				g.fill(c, first && i == 0)
			}
			if seen[identity] || def.Kind == snmodel.Container && !def.Presence && len(c.children) == 0 {
				n.children = n.children[:len(n.children)-1]
			}
			seen[identity] = true
		}
	}
	if n.def.Kind == snmodel.Anydata {
		var content instance
		g.ensure(&content, g.sampleLeaf())
		n.children = content.children
	}
}

// sampleLeaf is what anydata holds and instance-identifiers point to. Its path crosses modules.
func (g *generator) sampleLeaf() *schema.Node {
	const interfaces, ip = "ietf-interfaces", "ietf-ip"
	return g.set.Top(interfaces, "interfaces").Child(interfaces, "interface").Child(ip, "ipv4").Child(ip, "mtu")
}

func (g *generator) possible(t *schema.Type) bool {
	t = t.Resolved()
	return t.Kind != snmodel.Identityref || len(t.Identities()) > 0
}

func pick[T any](r *rand.Rand, from []T) T { return from[r.IntN(len(from))] }

// value returns a value of the type, not always in canonical form.
func (g *generator) value(t *schema.Type) string {
	if target := t.Target; target != nil && inNotification(target) {
		g.wanted = append(g.wanted, target)
		return g.add(&instance{}, target, true).value
	} else if target != nil {
		return g.ensure(&g.state, target).value
	}
	switch t.Kind {
	case snmodel.NoValue:
		return g.value(pick(g.Rand, slices.DeleteFunc(slices.Clone(t.Members), func(m *schema.Type) bool { return !g.possible(m) })))
	case snmodel.String:
		return g.text(t)
	case snmodel.Boolean:
		return pick(g.Rand, []string{"true", "false"})
	case snmodel.Empty:
		return ""
	case snmodel.Enumeration:
		return pick(g.Rand, t.Enums).Name
	case snmodel.Bits:
		var names []string
		for _, i := range g.Perm(len(t.Bits))[:1+g.IntN(len(t.Bits))] {
			names = append(names, t.Bits[i].Name)
		}
		return strings.Join(names, " ")
	case snmodel.Binary:
		data := make([]byte, g.length(t))
		for i := range data {
			data[i] = byte(g.Uint32())
		}
		return base64.StdEncoding.EncodeToString(data)
	case snmodel.Identityref:
		id := pick(g.Rand, t.Identities())
		return g.prefix(id.Module) + ":" + id.Name
	case snmodel.XPath:
		g.hasXPath = true
		ip := g.sampleLeaf().Parent
		return fmt.Sprintf("/%s:interfaces/%[1]s:interface[%[1]s:name='x' and %[2]s:ipv4/%[2]s:mtu]/%[2]s:ipv4[%[1]s:name='x']/%[2]s:mtu", g.prefix(ip.Parent.Module), g.prefix(ip.Module))
	case snmodel.InstanceIdentifier:
		return g.path(g.sampleLeaf())
	}
	r := pick(g.Rand, t.Ranges)
	n := pick(g.Rand, []schema.Number{r.Min, r.Max, r.Max})
	if n == r.Max && !n.Negative && (r.Min.Negative || r.Min.Abs < n.Abs) && g.IntN(3) > 0 {
		low := r.Min.Abs
		if r.Min.Negative {
			low = 0
		}
		n.Abs = low + g.Uint64N(max(1, n.Abs-low))
	}
	if !n.Negative && g.IntN(8) == 0 {
		return "+" + n.Format(t.FractionDigits)
	}
	return n.Format(t.FractionDigits)
}

func (g *generator) path(def *schema.Node) string {
	if def == nil {
		return ""
	}
	path := g.path(def.Parent) + "/" + g.prefix(def.Module) + ":" + def.Name
	for _, key := range g.ensure(&g.state, def).children[:len(def.Keys)] {
		path += fmt.Sprintf("[%s:%s='%s']", g.prefix(def.Module), key.def.Name, key.value)
	}
	return path
}

func (g *generator) length(t *schema.Type) int {
	if len(t.Lengths) == 0 {
		return 1 + g.IntN(12)
	}
	r := pick(g.Rand, t.Lengths)
	return int(min(r.Max.Abs, r.Min.Abs+1+g.Uint64N(8)))
}

// canonical are values of the typedefs whose canonical form is given only in their description.
var canonical = []string{
	"2026-01-05T10:00:00+00:00", "192.0.2.1", "2001:db8::1", "192.0.2.0/24", "2001:db8::/32", "00:00:5e:00:53:01",
	"233.252.0.1", "ff0e::db8:1", "f81d4fae-7dec-11d0-a765-00a0c91e6bf6",
}

func (g *generator) text(t *schema.Type) string {
	valid := func(text string) bool {
		_, _, _, err := t.Parse(text, schema.Syntax{})
		return err == nil
	}
	if len(t.Patterns) == 0 {
		alphabet := []rune(`abcXYZ019-_./<>&"\é€😀]`)
		text := make([]rune, g.length(t))
		for i := range text {
			text[i] = pick(g.Rand, alphabet)
		}
		return string(text)
	}
	for _, i := range g.Perm(len(canonical)) {
		if valid(canonical[i]) {
			return canonical[i]
		}
	}
	for range 1000 {
		p := pick(g.Rand, t.Patterns)
		if p.Regexp() == nil {
			continue
		}
		re, err := syntax.Parse(p.Regexp().String(), syntax.Perl)
		if err != nil {
			panic(err)
		}
		if text := g.match(re); valid(text) {
			return text
		}
	}
	return "none"
}

// match returns a text that the expression matches.
func (g *generator) match(re *syntax.Regexp) (text string) {
	count := 1
	switch re.Op {
	case syntax.OpLiteral:
		return string(re.Rune)
	case syntax.OpCharClass:
		var visible []rune
		for i := 0; i < len(re.Rune); i += 2 {
			for r := max(re.Rune[i], '!'); r <= min(re.Rune[i+1], '~'); r++ {
				visible = append(visible, r)
			}
		}
		if len(visible) == 0 {
			return " "
		}
		return string(pick(g.Rand, visible))
	case syntax.OpAnyChar, syntax.OpAnyCharNotNL:
		return "z"
	case syntax.OpAlternate:
		return g.match(pick(g.Rand, re.Sub))
	case syntax.OpStar, syntax.OpPlus:
		count = 1 + g.IntN(4)
	case syntax.OpQuest:
		count = g.IntN(2)
	case syntax.OpRepeat:
		if count = re.Min; re.Max != re.Min {
			count += g.IntN(2)
		}
	}
	for range count {
		for _, sub := range re.Sub {
			text += g.match(sub)
		}
	}
	return text
}

// xml writes an instance with every prefix declared on its root. Some elements use a prefix, and
// others a default namespace.
func (g *generator) xml(n *instance) string {
	var b strings.Builder
	var write func(n *instance, root bool)
	write = func(n *instance, root bool) {
		name, attributes := n.def.Name, fmt.Sprintf(" xmlns=%q", n.def.Module.Namespace)
		if g.IntN(3) == 0 {
			name, attributes = g.prefix(n.def.Module)+":"+name, ""
		}
		for i := 0; root && i < len(g.modules); i++ {
			attributes += fmt.Sprintf(" xmlns:p%d=%q", i, g.modules[i].Namespace)
		}
		fmt.Fprintf(&b, "<%s%s>", name, attributes)
		if err := xml.EscapeText(&b, []byte(n.value)); err != nil {
			panic(err)
		}
		for _, c := range n.children {
			b.WriteString("\n")
			write(c, false)
		}
		fmt.Fprintf(&b, "</%s>", name)
	}
	write(n, true)
	return b.String()
}
