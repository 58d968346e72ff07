package xsd_test

import (
	"bytes"
	"encoding/xml"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/yangbridge/yangbridge/internal/testenv"
	"github.com/yangbridge/yangbridge/snmodel/internal/xsd"
)

type example struct {
	pattern string
	yes, no []string
}

var standard = []example{
	{``, []string{""}, []string{"a"}},
	{`a|bc`, []string{"a", "bc"}, []string{"ac", "abc", "a\n"}},
	{`(ab){2,03}c?`, []string{"abab", "abababc"}, []string{"ab", "abababab"}},
	{`a{2}b{1,}`, []string{"aab", "aabbb"}, []string{"aa"}},
	{`.`, []string{"é", "\t"}, []string{"\n", "\r", ""}},
	{`$0$.*^`, []string{"$0$x^"}, []string{"0x"}},
	{`\d\s\w`, []string{"1 é", "٣\t+"}, []string{"1 _", "a a"}},
	{`\D\S\W`, []string{"ab_"}, []string{"1b_", "a _", "abc"}},
	{`\i\c*`, []string{"_a-1.é", ":"}, []string{"1a", "a b"}},
	{`[\I][\C]`, []string{"1 "}, []string{"a ", "11"}},
	{`[\p{Lu}\d]\P{L}`, []string{"É1", "1-"}, []string{"a1", "AA"}},
	{`\p{IsBasicLatin}\P{IsBasicLatin}`, []string{"aé"}, []string{"éé", "aa"}},
	{`[a-z-[aeiou]]+`, []string{"xyz"}, []string{"xa", "X"}},
	{`[a-zA-Z-[Aa]]`, []string{"b", "B"}, []string{"a", "A"}},
	{`[a-[a]]?`, []string{""}, []string{"a"}},
	{`[^a-c-[x]]`, []string{"d"}, []string{"a", "x"}},
	{`[-a][a-][\-\]^][^\S]`, []string{"--] ", "aa^\t"}, []string{"b-- ", "aa-a"}},
	{`[+-9]\.\n`, []string{",.\n"}, []string{"a.\n", ",x\n"}},
}

// lenient has what XML Schema reads otherwise or forbids, but modules use.
var lenient = []example{
	{`^a+$|^b$`, []string{"aa", "b", "^b$"}, []string{"ab"}},
	{`a\/\:[[x]`, []string{"a/:[", "a/:x"}, []string{"a"}},
	{`[\w-.]{,`, []string{"-{,", ".{,"}, []string{"_{,"}},
}

func TestCompile(t *testing.T) {
	for _, c := range append(standard, lenient...) {
		re, err := xsd.Compile(c.pattern)
		if err != nil {
			t.Errorf("%s: %v", c.pattern, err)
			continue
		}
		for i, text := range append(c.yes, c.no...) {
			if want := i < len(c.yes); re.MatchString(text) != want {
				t.Errorf("%s on %q: want %t", c.pattern, text, want)
			}
		}
	}
}

func TestExamplesAgreeWithXmllint(t *testing.T) {
	xmllint, dir := testenv.Program(t, "xmllint"), t.TempDir()
	escape := func(text string) string {
		var out bytes.Buffer
		if err := xml.EscapeText(&out, []byte(text)); err != nil {
			t.Fatal(err)
		}
		return out.String()
	}
	for _, c := range standard {
		schema := filepath.Join(dir, "schema.xsd")
		text := fmt.Sprintf(`<schema xmlns="http://www.w3.org/2001/XMLSchema"><element name="v"><simpleType>
			<restriction base="string"><pattern value="%s"/></restriction></simpleType></element></schema>`, escape(c.pattern))
		if err := os.WriteFile(schema, []byte(text), 0o644); err != nil {
			t.Fatal(err)
		}
		for i, value := range append(c.yes, c.no...) {
			cmd := exec.Command(xmllint, "--noout", "--schema", schema, "-")
			cmd.Stdin = strings.NewReader("<v>" + escape(value) + "</v>")
			if out, err := cmd.CombinedOutput(); (err == nil) != (i < len(c.yes)) {
				t.Errorf("%s on %q: xmllint says %s", c.pattern, value, out)
			}
		}
	}
}

func TestCompileRefuses(t *testing.T) {
	for _, pattern := range []string{
		`(`, `)`, `[`, `[]`, `[a`, `[b-a]`, `[a-\d]`, `[a-[b]c]`, `*`, `a**`, `a+?`, `(?i)a`, `\`, `\b`, `\1`, `\p`, `\p{IsTibetan}`,
		`a{1001}`, "\xff", strings.Repeat(".{1000}", 100), strings.Repeat("(", 1e4), "[a" + strings.Repeat("-[a", 1e4), strings.Repeat(`\W`, 1e4),
	} {
		if re, err := xsd.Compile(pattern); err == nil {
			t.Errorf("%.40s gave %.40s", pattern, re)
		}
	}
}

func FuzzCompile(f *testing.F) {
	for _, c := range append(standard, lenient...) {
		f.Add(c.pattern, c.yes[0])
	}
	// On ASCII letters and digits, patterns of these characters mean the same in both languages.
	common, plain := regexp.MustCompile(`^[a-z1-9.|()*+]*$`), regexp.MustCompile(`^[a-z0-9]*$`)
	f.Fuzz(func(t *testing.T, pattern, text string) {
		m, err := xsd.NewMatcher(pattern)
		if err != nil {
			return
		}
		got := m.Match(text)
		if got != m.Regexp().MatchString(text) || common.MatchString(pattern) && plain.MatchString(text) &&
			got != regexp.MustCompile(`^(?:`+pattern+`)$`).MatchString(text) {
			t.Errorf("%s on %q gave %t", pattern, text, got)
		}
	})
}
