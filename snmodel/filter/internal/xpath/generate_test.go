package xpath

import (
	"fmt"
	"math/rand/v2"
	"strings"

	"github.com/yangbridge/yangbridge/snmodel"
	"github.com/yangbridge/yangbridge/snmodel/filter/internal/names"
)

// generator makes random documents and expressions. It avoids the places where libxml2 2.9 departs
// from XPath 1.0, which TestXPathText covers from the recommendation's own rules:
//
//   - string() of a number: libxml2 prints 15 digits and exponents, so only small multiples of 1/8
//     become strings.
//   - number() of a string: it takes exponents and a lone "-", so the generator makes neither.
//     It also rounds some fractions wrongly, such as 1.14, so those in texts are halves.
//   - round(): it adds 0.5, which is wrong just below a half; the generator's numbers are coarser.
//   - following:: from an attribute: it leaves out the element's descendants.
//   - Namespace nodes: their order is left open, so they are only counted and named.
//   - position() and last() outside a predicate: xmllint sets no context size.
type generator struct {
	*rand.Rand
	inPredicate bool
}

var (
	moduleA = snmodel.Module{Name: "a", Namespace: "urn:a"}
	moduleB = snmodel.Module{Name: "b", Namespace: "urn:b"}
	// The prefix p is an XML prefix, where a and b are module names.
	generatedBindings = names.Bindings{"p": moduleB.Namespace}
	texts             = []string{"1", "2", "3", "-1", "0", "2.5", " 2 ", "10", ".5", "1.", "x", "y", "xy", "x  y", "ü✓", "NaN", ""}
)

// An unprefixed name departs from XPath 1.0, so xmllint is given its meaning in standard terms.
// The generator writes ‹name› for one that takes its parent's module.
const parentModuleTest = "*[local-name()='$1'][not(../..) or namespace-uri()=namespace-uri(..)]"

func pick[T any](g *generator, choices ...T) T { return choices[g.IntN(len(choices))] }

func (g *generator) element(module snmodel.Module, depth int) snmodel.Node {
	if g.IntN(5) == 0 {
		module = pick(g, moduleA, moduleB)
	}
	n := module.Container(g.name())
	if depth == 0 || depth < 4 && g.IntN(5) < 2 {
		for range 2 + g.IntN(3) {
			n.Children = append(n.Children, g.element(module, depth+1))
		}
	} else {
		n = module.Leaf(n.Name, snmodel.String, pick(g, texts...))
	}
	n.Extra = &snmodel.Extra{}
	for _, a := range []snmodel.Annotation{
		{Name: "x", Value: pick(g, texts...)},
		{Module: moduleB, Name: "y", Value: pick(g, texts...)},
		{Module: snmodel.Module{Namespace: names.XML}, Name: "lang", Value: pick(g, "da", "DA-dk", "fr")},
	} {
		if g.IntN(4) == 0 {
			n.Extra.Annotations = append(n.Extra.Annotations, a)
		}
	}
	return n
}

func writeXML(out *strings.Builder, n *snmodel.Node) {
	fmt.Fprintf(out, `<%s:%s xmlns:%[1]s="%[3]s"`, n.Module.Name, n.Name, n.Module.Namespace)
	for _, a := range n.Extra.Annotations {
		prefix := map[string]string{names.XML: "xml:", moduleB.Namespace: "b:"}[a.Module.Namespace]
		if a.Module == moduleB && n.Module != moduleB {
			out.WriteString(` xmlns:b="urn:b"`)
		}
		fmt.Fprintf(out, ` %s%s="%s"`, prefix, a.Name, a.Value)
	}
	out.WriteString(">" + n.Value)
	for i := range n.Children {
		writeXML(out, &n.Children[i])
	}
	fmt.Fprintf(out, "</%s:%s>", n.Module.Name, n.Name)
}

func (g *generator) name() string { return pick(g, "x", "x", "y", "div") }

func (g *generator) any(depth int) string {
	return pick(g, g.nodes, g.nodes, g.boolean, g.number, g.string)(depth)
}

// nodes returns a node-set. It holds attributes only if it ends in an attribute step, and the
// generator then never goes on along the following axis.
func (g *generator) nodes(depth int) string {
	switch g.IntN(10) {
	case 0:
		return g.elements(depth) + "/" + g.attributeStep()
	case 1:
		return g.elements(depth) + "/" + g.attributeStep() + "/" + pick(g, "..", "ancestor::*", "preceding::*",
			"ancestor-or-self::node()[2]", "following-sibling::*", "preceding-sibling::*", "self::node()", "self::*", "node()")
	case 2:
		return "(//" + g.attributeStep() + "|" + g.elements(depth-1) + ")[" + pick(g, "1", "3", "last()", "position()>2") + "]"
	case 3:
		if g.inPredicate {
			return g.attributeStep()
		}
	}
	return g.elements(depth)
}

func (g *generator) attributeStep() string {
	return pick(g, "@*", "@x", "@b:y", "@y", "@p:*", "@xml:lang", "attribute::node()", "@*[2]", "@*[.>1]")
}

func (g *generator) elements(depth int) string {
	if depth > 0 {
		switch g.IntN(8) {
		case 0:
			return "(" + g.elements(depth-1) + "|" + g.elements(depth-1) + ")"
		case 1:
			return "(" + g.elements(depth-1) + ")" + g.predicate(depth-1)
		case 2:
			return "(" + g.elements(depth-1) + ")" + pick(g, "/", "//") + g.step(depth-1, false)
		}
	}
	path := pick(g, "//", "//", "//", "/*/", "/*/*/", "/", "")
	if g.inPredicate && g.IntN(4) > 0 {
		path = ""
	}
	path += g.step(depth, false)
	for range g.IntN(3) {
		path += pick(g, "/", "/", "//") + g.step(depth-1, strings.Contains(path, "*") && !strings.Contains(path, "["))
	}
	return path
}

func (g *generator) step(depth int, mayInherit bool) string {
	if g.IntN(10) == 0 {
		return pick(g, ".", "..")
	}
	step := pick(g, "", "", "", "", "child::", "self::", "parent::", "ancestor::", "ancestor-or-self::", "descendant::",
		"descendant-or-self::", "following::", "following-sibling::", "preceding::", "preceding-sibling::")
	switch n := g.IntN(20); {
	case n < 5 && mayInherit:
		step += "‹" + g.name() + "›"
	case n < 7:
		step += pick(g, "a:", "a:", "b:", "p:") + g.name()
	case n == 7:
		step += pick(g, "text()", "text()", "text()", "comment()", "processing-instruction('x')")
	default:
		step += pick(g, "*", "*", "*", "node()", "node()", "a:*", "p:*")
	}
	for depth > 0 && g.IntN(3) == 0 {
		step += g.predicate(depth - 1)
	}
	return step
}

func (g *generator) predicate(depth int) string {
	defer func(was bool) { g.inPredicate = was }(g.inPredicate)
	g.inPredicate = true
	if g.IntN(3) == 0 {
		return "[" + pick(g, "1", "1", "2", "3", "0", "1.5", "last()", "last()-1", "position()<3", "position() mod 2=0") + "]"
	}
	return "[" + pick(g, g.boolean, g.any)(depth) + "]"
}

func (g *generator) boolean(depth int) string {
	if depth <= 0 {
		return pick(g, g.nodes, g.number, g.string)(0) + g.comparison() + pick(g, g.nodes, g.number, g.string)(0)
	}
	depth--
	switch g.IntN(10) {
	case 0:
		return g.operand(depth) + pick(g, " and ", " or ") + g.operand(depth) + pick(g, "", " and true()", " or false()")
	case 1:
		return pick(g, "not(", "boolean(") + g.any(depth) + ")"
	case 2:
		return pick(g, "contains(", "starts-with(") + g.text(depth) + "," + g.text(0) + ")"
	case 3:
		return "//*[lang('" + pick(g, "da", "da-DK", "d", "FR") + "')]" + g.comparison() + g.operand(depth)
	case 4:
		return g.operand(0) + g.comparison() + g.operand(0) + g.comparison() + g.operand(0)
	}
	return g.operand(depth) + g.comparison() + g.operand(depth)
}

func (g *generator) comparison() string { return pick(g, "=", " = ", "!=", "<", "<=", ">", " >= ") }

// operand is sometimes left bare, to try the precedence of operators.
func (g *generator) operand(depth int) string {
	if g.IntN(2) == 0 {
		return "(" + g.any(depth) + ")"
	}
	return pick(g, g.nodes, g.number, g.string)(depth)
}

func (g *generator) number(depth int) string {
	if depth <= 0 {
		if g.inPredicate && g.IntN(3) == 0 {
			return pick(g, "position()", "last()", "number()", "string-length()")
		}
		return pick(g, "0", "1", "2", "3", "2.5", ".5", "7.", "-1", "-2.5", "10")
	}
	depth--
	switch g.IntN(9) {
	case 0, 1:
		return pick(g, "count(", "count(", "sum(") + g.nodes(depth) + ")"
	case 2:
		return pick(g, "floor(", "ceiling(", "round(") + g.number(depth) + ")"
	case 3:
		return "string-length(" + g.text(depth) + ")"
	case 4:
		return pick(g, "number(", "-(", "--(") + g.any(depth) + ")"
	case 5:
		return "count(" + g.elements(depth) + "/namespace::" + pick(g, "*", "a", "b", "xml", "*/..", "*[.='urn:b']", "*[name()='a']") + ")"
	}
	return pick(g, g.number, g.number, g.operand)(depth) + pick(g, " + ", " - ", " * ", " div ", " mod ") + g.number(depth)
}

// text returns an argument that will be converted to a string.
func (g *generator) text(depth int) string {
	switch g.IntN(8) {
	case 0:
		return "round((" + g.number(depth) + ")*8) mod 999 div 8"
	case 1:
		return "boolean(" + g.any(depth) + ")"
	case 2, 3, 4:
		return g.nodes(depth)
	}
	return g.string(depth)
}

// unsigned keeps a part of a negative number from being a lone "-".
func unsigned(text string) string { return "translate(" + text + ",'-','~')" }

func (g *generator) string(depth int) string {
	if depth <= 0 {
		if g.inPredicate && g.IntN(3) == 0 {
			return pick(g, "string()", "name()", "local-name()", "namespace-uri()", "normalize-space()")
		}
		return pick(g, "'"+pick(g, texts...)+"'", `"`+pick(g, texts...)+`"`)
	}
	depth--
	switch g.IntN(8) {
	case 0:
		return pick(g, "name(", "local-name(", "namespace-uri(") + g.nodes(depth) + ")"
	case 1:
		return "concat(" + g.text(depth) + ",'|'," + g.text(depth) + ")"
	case 2:
		return unsigned(pick(g, "substring-before(", "substring-after(") + g.text(depth) + "," + g.text(0) + ")")
	case 3:
		return unsigned("substring(" + g.text(depth) + "," + g.number(depth) + pick(g, "", ","+g.number(depth)) + ")")
	case 4:
		return unsigned("translate(" + g.text(depth) + "," + pick(g, "'xy1'", "'ü2x2'", "' '") + "," + pick(g, "''", "'✓'", "'7yz'") + ")")
	}
	return pick(g, "string(", "normalize-space(") + g.text(depth) + ")"
}
