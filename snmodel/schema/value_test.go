package schema_test

import (
	"fmt"
	"math/big"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/yangbridge/yangbridge/snmodel"
	"github.com/yangbridge/yangbridge/snmodel/schema"
)

const valueModule = `
	identity base; identity second; identity one { base base; } identity both { base one; base second; } identity twin { base base; }
	typedef xpath1.0 { type string; }
	typedef word { type string { length "1..3"; pattern '\p{L}+'; } }
	leaf i8 { type int8; } leaf i16 { type int16; } leaf i32 { type int32; } leaf i64 { type int64; }
	leaf u8 { type uint8 { range "1..5 | 10"; } } leaf u16 { type uint16; } leaf u32 { type uint32; } leaf u64 { type uint64; }
	leaf dec { type decimal64 { fraction-digits 2; range "-1.5..1000"; } }
	leaf fine { type decimal64 { fraction-digits 18; } }
	leaf string { type string; }
	leaf word { type word { pattern 'x.*' { modifier invert-match; } } }
	leaf loose { type string { pattern '\p{IsTibetan}'; } }
	leaf time { type string { pattern '\d{4}-\d{2}-\d{2}T\d{2}:\d{2}:\d{2}(\.\d+)?(Z|[\+\-]\d{2}:\d{2})'; } }
	leaf bool { type boolean; } leaf empty { type empty; }
	leaf enum { type enumeration { enum up; enum "not up"; } }
	leaf bits { type bits { bit c { position 2; } bit a { position 0; } bit b { position 1; } } }
	leaf bin { type binary { length "0..4"; } }
	leaf id { type identityref { base base; } }
	leaf id2 { type identityref { base base; base second; } }
	leaf path { type instance-identifier; }
	leaf xpath { type xpath1.0; }
	leaf union { type union { type int8; type boolean; type empty; type union { type leafref { path /id; } type uint64; } type string; } }
	leaf narrow { type union { type int8; type word; } }
	leaf ref { type leafref { path /dec; } }
	list l { key "id n"; leaf id { type identityref { base base; } } leaf n { type int8; } leaf-list s { type string; } }`

const otherModule = importA + `
	identity far { base p:base; } identity twin { base p:base; }
	leaf ref { type leafref { path /p:id; } }
	augment /p:l { container c { leaf x { type string; } } }`

type namespaces map[string]string

func (n namespaces) Namespace(prefix string) (string, bool) {
	namespace, ok := n[prefix]
	return namespace, ok
}

var (
	xml      = schema.Syntax{Token: schema.XML, Namespaces: namespaces{"": "urn:a", "x": "urn:a", "y": "urn:other", "z": "urn:unloaded"}}
	swapped  = schema.Syntax{Token: schema.XML, Namespaces: namespaces{"": "urn:unloaded", "other": "urn:a", "a": "urn:unloaded"}}
	text     = schema.Syntax{Token: schema.Text}
	quoted   = schema.Syntax{Token: schema.JSONString}
	number   = schema.Syntax{Token: schema.JSONNumber}
	boolean  = schema.Syntax{Token: schema.JSONBoolean}
	null     = schema.Syntax{Token: schema.JSONEmpty}
	syntaxes = []schema.Syntax{xml, swapped, text, quoted, number, boolean, null, {Token: schema.XML}}
)

func valueSet(t testing.TB) *schema.Set {
	return mustLoad(t, layer(module("a", valueModule), module("other", otherModule)))
}

func leafType(t testing.TB, set *schema.Set, leaf string) *schema.Type {
	if !strings.Contains(leaf, ":") {
		leaf = "a:" + leaf
	}
	return find(t, set, leaf).Type
}

var goodValues = []struct {
	leaf     string
	syntax   schema.Syntax
	text     string
	kind     snmodel.Type
	value    string
	prefixes string
}{
	{"i8", xml, "-128", snmodel.Int8, "-128", ""},
	{"i8", xml, " +007\n", snmodel.Int8, "7", ""},
	{"i8", xml, "-0", snmodel.Int8, "0", ""},
	{"i8", quoted, " 5 ", snmodel.Int8, "5", ""},
	{"i16", number, "32767", snmodel.Int16, "32767", ""},
	{"i32", number, "-1.20e2", snmodel.Int32, "-120", ""},
	{"i32", number, "5.0", snmodel.Int32, "5", ""},
	{"i64", quoted, "-9223372036854775808", snmodel.Int64, "-9223372036854775808", ""},
	{"u8", text, "10", snmodel.Uint8, "10", ""},
	{"u16", xml, "65535", snmodel.Uint16, "65535", ""},
	{"u32", xml, "4294967295", snmodel.Uint32, "4294967295", ""},
	{"u64", number, "18446744073709551615", snmodel.Uint64, "18446744073709551615", ""},
	{"dec", xml, "-1.5", snmodel.Decimal64, "-1.5", ""},
	{"dec", xml, "3", snmodel.Decimal64, "3.0", ""},
	{"dec", quoted, "+03.1000", snmodel.Decimal64, "3.1", ""},
	{"dec", xml, "-0.00", snmodel.Decimal64, "0.0", ""},
	{"dec", number, "5E-2", snmodel.Decimal64, "0.05", ""},
	{"fine", xml, "-9.223372036854775808", snmodel.Decimal64, "-9.223372036854775808", ""},
	{"ref", xml, "1.50", snmodel.Decimal64, "1.5", ""},
	{"string", xml, " a\n", snmodel.String, " a\n", ""},
	{"string", number, "1e3", snmodel.String, "1e3", ""},
	{"word", xml, "ééé", snmodel.String, "ééé", ""},
	{"time", xml, "2026-01-05T10:00:00Z", snmodel.String, "2026-01-05T10:00:00Z", ""},
	{"loose", xml, "anything", snmodel.String, "anything", ""},
	{"bool", xml, " true ", snmodel.Boolean, "true", ""},
	{"bool", quoted, "false", snmodel.Boolean, "false", ""},
	{"empty", xml, "\n", snmodel.Empty, "", ""},
	{"empty", null, "", snmodel.Empty, "", ""},
	{"enum", xml, "\tnot up ", snmodel.Enumeration, "not up", ""},
	{"bits", xml, "c\n a", snmodel.Bits, "a c", ""},
	{"bits", quoted, "a\tb", snmodel.Bits, "a b", ""},
	{"bits", xml, "", snmodel.Bits, "", ""},
	{"bin", xml, " AQID\n BA==\n", snmodel.Binary, "AQIDBA==", ""},
	{"bin", xml, "AR==", snmodel.Binary, "AQ==", ""},
	{"bin", quoted, "", snmodel.Binary, "", ""},
	{"id", xml, "x:one", snmodel.Identityref, "a:one", "a"},
	{"id", xml, "twin", snmodel.Identityref, "a:twin", "a"},
	{"id", xml, " y:twin ", snmodel.Identityref, "other:twin", "other"},
	{"id", xml, "other:far", snmodel.Identityref, "other:far", "other"},
	{"id", swapped, "other:twin", snmodel.Identityref, "a:twin", "a"},
	{"id", swapped, "one", snmodel.Identityref, "a:one", "a"},
	{"id", quoted, "twin", snmodel.Identityref, "a:twin", "a"},
	{"id", quoted, "far", snmodel.Identityref, "other:far", "other"},
	{"other:ref", quoted, "twin", snmodel.Identityref, "other:twin", "other"},
	{"id2", quoted, "a:both", snmodel.Identityref, "a:both", "a"},
	{"path", xml, "/x:l[x:id='y:far'][ x:n = \"+1\" ]/x:s[.=\"it's\"]", snmodel.InstanceIdentifier, `/a:l[id='other:far'][n='1']/s[.="it's"]`, "a other"},
	{"path", xml, "/x:l[2]/y:c/y:x", snmodel.InstanceIdentifier, "/a:l[2]/other:c/x", "a other"},
	{"path", xml, "/l[id='one']", snmodel.InstanceIdentifier, "/a:l[id='a:one']", "a"},
	{"path", xml, "/x:unknown[x:k='y:]/']", snmodel.InstanceIdentifier, "/a:unknown[k='y:]/']", "a"},
	{"path", quoted, "/a:l[a:id='one']/a:n", snmodel.InstanceIdentifier, "/a:l[id='a:one']/n", "a"},
	{"xpath", xml, "/x:l[derived-from(x:id, 'y:far') and x:s = 'x:a b']/child::y:*", snmodel.XPath,
		"/a:l[derived-from(id, 'other:far') and s = 'x:a b']/child::other:*", "a other"},
	{"xpath", xml, "/z:q | /a:l | /unbound:q", snmodel.XPath, "/z:q | /a:l | /unbound:q", "z=urn:unloaded a"},
	{"xpath", quoted, " /a:l/q:n ", snmodel.XPath, " /a:l/q:n ", "a"},
	{"union", xml, "05", snmodel.Int8, "5", ""},
	{"union", number, "5", snmodel.Int8, "5", ""},
	{"union", quoted, "5", snmodel.Uint64, "5", ""},
	{"union", number, "500", snmodel.Uint64, "500", ""},
	{"union", boolean, "true", snmodel.Boolean, "true", ""},
	{"union", quoted, "true", snmodel.String, "true", ""},
	{"union", null, "", snmodel.Empty, "", ""},
	{"union", quoted, "", snmodel.String, "", ""},
	{"union", xml, "y:far", snmodel.Identityref, "other:far", "other"},
	{"union", quoted, "far", snmodel.String, "far", ""},
	{"narrow", quoted, "5", snmodel.Int8, "5", ""},
}

func TestParse(t *testing.T) {
	set := valueSet(t)
	for _, c := range goodValues {
		typ := leafType(t, set, c.leaf)
		kind, value, prefixes, err := typ.Parse(c.text, c.syntax)
		var names []string
		for _, p := range prefixes {
			names = append(names, strings.TrimSuffix(p.Name+"="+p.Namespace, "=urn:"+p.Name))
		}
		if err != nil || kind != c.kind || value != c.value || strings.Join(names, " ") != c.prefixes {
			t.Errorf("%s %q: got %d %q %v, %v; want %d %q [%s]", c.leaf, c.text, kind, value, names, err, c.kind, c.value, c.prefixes)
		}
	}
}

var badValues = []struct {
	leaf        string
	syntax      schema.Syntax
	text, cause string
}{
	{"i8", xml, "128", `"128" is not a valid int8: it is outside the range -128..127`},
	{"i8", xml, "", "expected an integer"},
	{"i8", xml, "0x1", "expected an integer"},
	{"i8", xml, "1.0", "expected an integer"},
	{"i8", number, "1.5", "expected an integer"},
	{"i8", number, "1e999999999", "expected an integer"},
	{"i8", null, "", "[null] is not a valid int8"},
	{"i16", xml, "-32769", "outside"},
	{"i32", xml, "2147483648", "outside"},
	{"i64", xml, "9223372036854775808", "outside"},
	{"u8", xml, "6", "outside the range 1..5 | 10"},
	{"u16", xml, "65536", "outside"},
	{"u32", xml, "-1", "outside"},
	{"u64", xml, "18446744073709551616", "outside"},
	{"dec", xml, "1.001", "more than 2 fraction digits"},
	{"dec", xml, "-1.51", "outside the range -1.5..1000.0"},
	{"dec", xml, "1.", "expected a decimal number"},
	{"fine", xml, "100", "outside"},
	{"word", xml, "abcd", `"abcd" is not a valid a:word: its length is outside 1..3`},
	{"word", xml, " a", "does not match the pattern `\\p{L}+`"},
	{"word", xml, "xy", "matches the forbidden pattern"},
	{"bool", xml, "1", "expected true or false"},
	{"empty", xml, "x", "expected no text"},
	{"enum", xml, "down", `expected one of "up", "not up"`},
	{"bits", xml, "a d", "expected some of a, b, c"},
	{"bits", xml, "a a", "names a bit twice"},
	{"bin", xml, "A===", "expected base64"},
	{"bin", xml, "AQIDBAU=", "length is outside 0..4"},
	{"id", xml, "x:base", "not derived from a:base"},
	{"id", xml, "z:one", "stands for no loaded module"},
	{"id", xml, "y:one", "no such identity"},
	{"id", xml, ":one", "expected the name of an identity"},
	{"id", swapped, "twin", "several modules"},
	{"id", swapped, "a:one", "stands for no loaded module"},
	{"id2", quoted, "a:one", "not derived from a:base and a:second"},
	{"path", xml, "", "expected a path"},
	{"path", xml, "x:l", "expected a path"},
	{"path", xml, "/x:l/", "expected a path"},
	{"path", xml, "/x:l[0]", "expected a path"},
	{"path", xml, "/x:l[x:n='1]", "expected a path"},
	{"path", xml, "/z:l", "stands for no loaded module"},
	{"path", xml, "/x:l[x:n='many']", "a predicate has a value"},
	{"xpath", xml, "/x:l[x:s='open]", "closed quotes"},
	{"xpath", swapped, "/other:l/a:q", "distinct prefixes"},
	{"narrow", xml, "1000", "expected a value of int8 or a:word"},
}

func TestParseRefuses(t *testing.T) {
	set := valueSet(t)
	for _, c := range badValues {
		_, value, _, err := leafType(t, set, c.leaf).Parse(c.text, c.syntax)
		if err == nil || !strings.Contains(err.Error(), c.cause) {
			t.Errorf("%s %q: got %q, %v; want %s", c.leaf, c.text, value, err, c.cause)
		}
	}
}

func TestSetIsSafeToShare(t *testing.T) {
	set := valueSet(t) // no pattern is compiled yet
	var group sync.WaitGroup
	for range 4 {
		group.Go(func() {
			for _, c := range goodValues {
				if n := set.Top("a", c.leaf); n != nil {
					if _, value, _, err := n.Type.Parse(c.text, c.syntax); value != c.value || err != nil {
						t.Errorf("%s %q: got %q, %v", c.leaf, c.text, value, err)
					}
				}
			}
		})
	}
	group.Wait()
}

func TestIdentities(t *testing.T) {
	set := valueSet(t)
	equal(t, "one base", fmt.Sprint(leafType(t, set, "other:ref").Identities()), "[a:both a:one a:twin other:far other:twin]")
	equal(t, "two bases", fmt.Sprint(leafType(t, set, "id2").Identities()), "[a:both]")
}

func TestCanonicalValuesDoNotAllocate(t *testing.T) {
	set := valueSet(t)
	for _, c := range goodValues {
		typ := leafType(t, set, c.leaf)
		// Text beyond ASCII goes to package regexp, whose pools the race detector empties.
		if strings.Contains(c.prefixes, " ") || c.leaf == "word" {
			continue
		}
		if n := testing.AllocsPerRun(10, func() { _, _, _, _ = typ.Parse(c.value, c.syntax) }); n != 0 && c.syntax.Token != schema.XML {
			t.Errorf("%s %q: %v allocations", c.leaf, c.value, n)
		}
		if n := testing.AllocsPerRun(10, func() { _, _, _, _ = typ.Parse(c.value, xml) }); n != 0 {
			t.Errorf("%s %q as XML: %v allocations", c.leaf, c.value, n)
		}
	}
	if n := testing.AllocsPerRun(10, func() { set.Top("a", "l").Child("other", "c") }); n != 0 {
		t.Errorf("finding a child: %v allocations", n)
	}
}

func TestInstanceIdentifierToXML(t *testing.T) {
	got, err := schema.InstanceIdentifierToXML(`/a:l[id='b:far'][n="it's"]/b:c[3]/x[.='/y']`)
	equal(t, "path", fmt.Sprint(got, " ", err), `/a:l[a:id='b:far'][a:n="it's"]/b:c[3]/b:x[.='/y'] <nil>`)
	for _, bad := range []string{"", "/", "/l", "[1]", "/a:l[", "/a:l x"} {
		if got, err := schema.InstanceIdentifierToXML(bad); err == nil {
			t.Errorf("%q gave %q", bad, got)
		}
	}
}

// TestDecimalsAgreeWithBigRat spells random numbers in random ways.
func TestDecimalsAgreeWithBigRat(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	set := mustLoad(t, layer(module("a", repeat(18, "leaf d%d { type decimal64 { fraction-digits %d; } }"))))
	for range 5000 {
		digits := 1 + random.IntN(18)
		scale := new(big.Int).Exp(big.NewInt(10), big.NewInt(int64(digits)), nil)
		units := int64(random.Uint64()) >> random.IntN(64)
		want := new(big.Rat).SetFrac(big.NewInt(units), scale)
		spelled, syntax := want.FloatString(digits+random.IntN(3)), xml
		if random.IntN(2) == 0 {
			spelled, syntax = fmt.Sprintf("%de-%d", units, digits), number
		}
		typ := set.Top("a", fmt.Sprint("d", digits-1)).Type
		_, value, _, err := typ.Parse(spelled, syntax)
		if got, ok := new(big.Rat).SetString(value); err != nil || !ok || got.Cmp(want) != 0 ||
			strings.HasSuffix(value, "0") != want.IsInt() {
			t.Fatalf("%s with %d digits gave %q, %v", spelled, digits, value, err)
		}
	}
}

// checkStable checks that a parsed value reads back as itself, from JSON and from XML.
func checkStable(t *testing.T, typ *schema.Type, input string, syntax schema.Syntax) {
	kind, value, prefixes, err := typ.Parse(input, syntax)
	if err != nil || typ.Resolved().Members != nil { // a union's member depends on the syntax
		return
	}
	declared := namespaces{}
	for _, p := range prefixes {
		declared[p.Name] = p.Namespace
	}
	spelled := value
	if kind == snmodel.InstanceIdentifier {
		if spelled, err = schema.InstanceIdentifierToXML(value); err != nil {
			t.Fatal(err)
		}
	}
	_, fromJSON, _, jsonErr := typ.Parse(value, text)
	_, fromXML, again, xmlErr := typ.Parse(spelled, schema.Syntax{Token: schema.XML, Namespaces: declared})
	if jsonErr != nil || xmlErr != nil || fromJSON != value || fromXML != value || !slices.Equal(again, prefixes) {
		t.Fatalf("%q gave %q %v, and then %q, %v and %q %v, %v", input, value, prefixes, fromJSON, jsonErr, fromXML, again, xmlErr)
	}
}

func FuzzParse(f *testing.F) {
	set := valueSet(f)
	for _, c := range goodValues {
		f.Add(c.text)
	}
	for _, c := range badValues {
		f.Add(c.text)
	}
	f.Fuzz(func(t *testing.T, input string) {
		for _, n := range set.Tops() {
			for _, syntax := range syntaxes {
				if n.Type != nil {
					checkStable(t, n.Type, input, syntax)
				}
			}
		}
	})
}

func BenchmarkParse(b *testing.B) {
	set := valueSet(b)
	for _, c := range [][2]string{
		{"u32", "123456"}, {"enum", "up"}, {"id", "y:far"}, {"union", "text"},
		{"time", "2026-01-05T10:00:00.5Z"}, {"path", "/x:l[x:id='x:one'][x:n='1']/x:s"},
	} {
		b.Run(c[0], func(b *testing.B) {
			typ := leafType(b, set, c[0])
			b.ReportAllocs()
			for b.Loop() {
				if _, _, _, err := typ.Parse(c[1], xml); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
