package schema

import (
	"strings"
	"testing"
)

// inheritance has expressions as JSON and as XML spell them. Unless a case is one-way, each spelling
// gives the other.
var inheritance = []struct {
	json, xml string
	oneWay    bool
}{
	{json: "/m:a/b[c='x/y']", xml: "/m:a/m:b[m:c='x/y']"},
	{json: "/m:a/o:b[c='m:i']/m:d", xml: "/m:a/o:b[o:c='m:i']/m:d"},
	{json: "/m:a[o:b/c=1 and d]/e", xml: "/m:a[o:b/o:c=1 and m:d]/m:e"},
	{json: "/m:a/b | /m:c/./d", xml: "/m:a/m:b | /m:c/./m:d"},
	{json: "/m:a/child :: b[count(c) > e div 2.5 * f]/text()", xml: "/m:a/child :: m:b[count(m:c) > m:e div 2.5 * m:f]/text()"},
	{json: "/m:and/or[div div div]/text", xml: "/m:and/m:or[m:div div m:div]/m:text"},
	{json: "/m:*/é[@x][namespace::y][$v]/*", xml: "/m:*/m:é[@x][namespace::y][$v]/*"},
	{json: "/a/b or /m:c or d", xml: "/a/b or /m:c or d"},
	{json: "(/m:a | /o:b)/c", xml: "(/m:a | /o:b)/c"},
	// A bare name would leave room for doubt in these.
	{json: "/m:a//m:b/../m:c/*/m:d/m:*", xml: "/m:a//m:b/../m:c/*/m:d/m:*"},
	{json: "/m:a[/m:b][o:c=m:d][current()/m:e]/parent::m:f", xml: "/m:a[/m:b][o:c=m:d][current()/m:e]/parent::m:f"},
	{json: "(/m:a)[m:b]/m:c", xml: "(/m:a)[m:b]/m:c"},
	{"/m:a//b/../c[/d][o:e=f]", "/m:a//m:b/../m:c[/m:d][o:e=m:f]", true},
	{"(/m:a | /m:b)/c[deref(o:d)/e]", "(/m:a | /m:b)/m:c[deref(o:d)/m:e]", true},
}

func TestXPathNamesInheritModules(t *testing.T) {
	for _, c := range inheritance {
		if got := XPathToXML(c.json); got != c.xml {
			t.Errorf("%s is %s in XML, want %s", c.json, got, c.xml)
		}
		if got := dropInherited(c.xml); got != c.json && !c.oneWay {
			t.Errorf("%s is %s in JSON, want %s", c.xml, got, c.json)
		}
	}
}

func TestXPathGrowthIsBounded(t *testing.T) {
	step := "/" + strings.Repeat("m", 1000) + ":a"
	if short := step + strings.Repeat("/a", 1000); XPathToXML(short) != short {
		t.Error("a value grew hundreds of times")
	}
	if long := strings.Repeat(step, 1000); dropInherited(long) != long {
		t.Error("prefixes were dropped that XML will not get back")
	}
}

func FuzzXPathSpellings(f *testing.F) {
	for _, c := range inheritance {
		f.Add(c.json)
		f.Add(c.xml)
	}
	f.Fuzz(func(t *testing.T, text string) {
		short, long := dropInherited(text), XPathToXML(text)
		if XPathToXML(short) != long || XPathToXML(long) != long || dropInherited(short) != short {
			t.Fatalf("%q is %q in XML, but its JSON %q is %q", text, long, short, XPathToXML(short))
		}
	})
}
