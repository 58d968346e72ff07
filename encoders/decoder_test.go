package encoders_test

import (
	"encoding/base64"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/yangbridge/yangbridge/encoders"
	"github.com/yangbridge/yangbridge/internal/testenv"
	"github.com/yangbridge/yangbridge/snmodel"
	"github.com/yangbridge/yangbridge/snmodel/schema"
)

func link(children string) string  { return `<link xmlns="urn:example:net">` + children + `</link>` }
func ports(children string) string { return `<ports xmlns="urn:example:net">` + children + `</ports>` }

var decodeCases = []struct {
	name, message, json string
	// mismatch is the start of the mismatch, or empty for a typed event. xml is checked if set.
	mismatch, xml string
}{
	{
		name:    "types",
		message: link(`<index> +07 </index><up>true</up><octets>5</octets><power>-1.50</power><forced/><either>300</either><note> a </note>`),
		json:    `{"net:link":{"index":7,"up":true,"octets":"5","power":"-1.5","forced":[null],"either":"300","note":" a "}}`,
		xml:     link(`<index>7</index><up>true</up><octets>5</octets><power>-1.5</power><forced/><either>300</either><note> a </note>`),
	}, {
		name: "prefixes become module names",
		message: `<a:link xmlns:a="urn:example:net" xmlns:b="http://example.com/ns/optics"><a:medium>b:fibre</a:medium>` +
			`<a:port>/a:ports/a:port[a:slot='1'][a:name='b:c']/b:lambda</a:port><b:name>3</b:name><a:name>x</a:name></a:link>`,
		json: `{"net:link":{"medium":"optic:fibre","port":"/net:ports/port[slot='1'][name='b:c']/optic:lambda","optic:name":3,"name":"x"}}`,
		xml: link(`<medium xmlns:optic="http://example.com/ns/optics">optic:fibre</medium>` +
			`<port xmlns:net="urn:example:net" xmlns:optic="http://example.com/ns/optics">/net:ports/net:port[net:slot='1'][net:name='b:c']/optic:lambda</port>` +
			`<name xmlns="http://example.com/ns/optics">3</name><name>x</name>`),
	}, {
		name:    "an identity in the default namespace of a prefixed element",
		message: `<a:link xmlns:a="urn:example:net"><a:medium xmlns="http://example.com/ns/optics">fibre</a:medium></a:link>`,
		json:    `{"net:link":{"medium":"optic:fibre"}}`,
	}, {
		name:    "a prefix that is bound anew",
		message: `<link xmlns="urn:example:net" xmlns:p="urn:example:net"><medium xmlns:p="http://example.com/ns/optics">p:fibre</medium><port>/p:ports</port></link>`,
		json:    `{"net:link":{"medium":"optic:fibre","port":"/net:ports"}}`,
	}, {
		name:    "keys come first and entries together",
		message: link(`<vlan>1</vlan><peer><host>h</host><id>1</id></peer><vlan>2</vlan><peer><id>2</id></peer><detail> </detail>`),
		json:    `{"net:link":{"vlan":[1,2],"peer":[{"id":1,"host":"h"},{"id":2}],"detail":{}}}`,
	}, {
		name:    "nested",
		message: `{"net:ports":{"port":[{"flap":{"count":2},"name":"a","slot":1}]}}`,
		json:    `{"net:ports":{"port":[{"slot":1,"name":"a","flap":{"count":2}}]}}`,
	}, {
		name:    "what devices get wrong",
		message: `{"net:link":{"index":"7","up":"true","octets":5,"medium":"fibre","net:vlan":3,"peer":{"id":1}}}`,
		json:    `{"net:link":{"index":7,"up":true,"octets":"5","medium":"optic:fibre","vlan":[3],"peer":[{"id":1}]}}`,
	}, {
		name:    "XML's ways to write text",
		message: "\x00<?xml version='1.0'?><!-- a --><?b c?>" + link("<note>a\r\nb\rc&#13;<!-- x --><![CDATA[<&\r\n]]>&lt;&#x20AC;\x00]]&gt;]]&gt;</note>") + "]]>]]>\n",
		json:    `{"net:link":{"note":"a\nb\nc\r<&\n<€]]>]]>"}}`,
		xml:     link("<note>a\nb\nc&#13;&lt;&amp;\n&lt;€]]&gt;]]&gt;</note>"),
	}, {
		name:    "Latin-1",
		message: `<?xml version="1.0" encoding="ISO-8859-1"?>` + link("<note>\xe9</note>"),
		json:    `{"net:link":{"note":"é"}}`,
	}, {
		name: "anydata",
		message: link(`<data>` + ports(`<port><speed>x</speed><name>a</name><slot>1</slot><hot><celsius>9</celsius></hot></port>`) +
			`<other xmlns="urn:x:y"><n>1</n></other></data><blob>text</blob>`),
		json: `{"net:link":{"data":{"ports":{"port":[{"slot":1,"name":"a","speed":"x","hot":{"celsius":9}}]},"y:other":{"n":"1"}},"blob":"text"}}`,
	}, {
		name:    "anyxml that is an array",
		message: `{"net:link":{"blob":[1,"a"]}}`,
		json:    `{"net:link":{"blob":[1,"a"]}}`,
	}, {
		name: "attributes",
		message: `<link xmlns="urn:example:net" xmlns:or="urn:ietf:params:xml:ns:yang:ietf-origin" or:origin="or:learned">` +
			`<index xmlns:wd="urn:ietf:params:xml:ns:netconf:default:1.0" wd:default="true">1</index>` +
			`<vlan>1</vlan><vlan a="&quot;&#10;" xml:lang="en">2</vlan></link>`,
		json: `{"net:link":{"@":{"ietf-origin:origin":"ietf-origin:learned"},"index":1,"@index":{"ietf-netconf-with-defaults:default":true},` +
			`"vlan":[1,2],"@vlan":[null,{"a":"\"\n","xml:lang":"en"}]}}`,
	}, {
		name:    "metadata",
		message: `{"net:link":{"@vlan":[null,{"optic:a":"b"}],"vlan":[1,2],"@":{"ietf-origin:origin":"optic:fibre"},"optic:name":1,"@optic:name":{"c":"d"}}}`,
		json:    `{"net:link":{"@":{"ietf-origin:origin":"optic:fibre"},"vlan":[1,2],"@vlan":[null,{"optic:a":"b"}],"optic:name":1,"@optic:name":{"c":"d"}}}`,
		xml: `<link xmlns="urn:example:net" xmlns:optic="http://example.com/ns/optics" xmlns:ietf-origin="urn:ietf:params:xml:ns:yang:ietf-origin" ietf-origin:origin="optic:fibre">` +
			`<vlan>1</vlan><vlan xmlns:optic="http://example.com/ns/optics" optic:a="b">2</vlan><name xmlns="http://example.com/ns/optics" c="d">1</name></link>`,
	}, {
		name:     "a bad value",
		message:  link(`<index>-1</index><up>true</up>`),
		json:     `{"net:link":{"index":"-1","up":true}}`,
		mismatch: `/net:link/index: "-1" is not a valid uint32`,
	}, {
		name:     "an unknown identity keeps its prefix",
		message:  `<link xmlns="urn:example:net" xmlns:v="urn:vendor" xmlns:unused="urn:u"><medium>v:air</medium></link>`,
		json:     `{"net:link":{"medium":"v:air"}}`,
		xml:      link(`<medium xmlns:v="urn:vendor">v:air</medium>`),
		mismatch: "/net:link/medium: ",
	}, {
		name:     "an unknown leaf",
		message:  link(`<index>1</index><detail><new>1</new></detail>`),
		json:     `{"net:link":{"index":1,"detail":{"new":"1"}}}`,
		mismatch: "/net:link/detail/new: the schema has no such node",
	}, {
		name:     "a repeated leaf",
		message:  `{"net:link":{"index":1,"up":true,"index":2}}`,
		json:     `{"net:link":{"index":[1,2],"up":true}}`,
		mismatch: "/net:link/index: it is repeated",
	}, {
		name:     "shapes swapped",
		message:  link(`<index><a>1</a></index><detail>x</detail>`),
		json:     `{"net:link":{"index":{"a":"1"},"detail":"x"}}`,
		mismatch: "/net:link/index: it has children",
	}, {
		name:     "null",
		message:  `{"net:link":{"forced":null}}`,
		json:     `{"net:link":{"forced":null}}`,
		mismatch: "/net:link/forced: null",
	}, {
		name:     "a missing key",
		message:  ports(`<port><name>a</name><flap/></port>`),
		json:     `{"net:ports":{"port":[{"name":"a","flap":{}}]}}`,
		mismatch: "/net:ports/port: the list entry",
	}, {
		name:     "no notification",
		message:  ports(`<port><name>a</name><slot>1</slot></port>`),
		json:     `{"net:ports":{"port":[{"slot":1,"name":"a"}]}}`,
		mismatch: "/net:ports: it is no notification",
	}, {
		name:     "two notifications in a tree",
		message:  ports(`<port><slot>1</slot><name>a</name><flap/><hot/></port>`),
		json:     `{"net:ports":{"port":[{"slot":1,"name":"a","flap":{},"hot":{}}]}}`,
		mismatch: "/net:ports/port/hot: the event already",
	}, {
		name:     "strangers in the envelope",
		message:  wrap(`<seen>1</seen>` + link(`<index>1</index>`) + `<x xmlns="urn:a:b"><y/></x>`),
		json:     `{"net:link":{"index":1,"seen":"1","b:x":{"y":""}}}`,
		mismatch: "/seen: it stands beside",
	}, {
		name:     "no schema",
		message:  `<e xmlns="urn:ietf:params:xml:ns:yang:ietf-x"><a>1</a><b/><a>2</a><b><c>t</c></b><d/></e>`,
		json:     `{"ietf-x:e":{"a":["1","2"],"b":[{},{"c":"t"}],"d":""}}`,
		mismatch: `/ietf-x:e: the module ietf-x ("urn:ietf:params:xml:ns:yang:ietf-x") is not loaded`,
	}, {
		name:     "mixed text",
		message:  `<e>a<b>1</b>c</e>`,
		json:     `{"e":{"#text":["a","c"],"b":"1"}}`,
		xml:      `<e>ac<b>1</b></e>`,
		mismatch: "/e: it names no module",
	}, {
		name:     "a notification with a value",
		message:  wrap(`<e>up</e>`),
		json:     `{"e":{"#text":"up"}}`,
		xml:      `<e>up</e>`,
		mismatch: "/e",
	}, {
		name:     "JSON with no schema",
		message:  `{"m:e":{"n":1.0e3,"b":false,"z":null,"e":[null],"one":[1],"mixed":[1,{"a":2}],"a b":"\u001b\ud83d\ude00","@gone":{"a":"b"},"o:x":{}}}`,
		json:     `{"m:e":{"n":1.0e3,"b":false,"z":null,"e":[null],"one":[1],"mixed":[1,{"a":2}],"a b":"\u001b😀","@gone":{"a":"b"},"o:x":{}}}`,
		xml:      `<e xmlns="urn:yangbridge:unknown:m"><n>1.0e3</n><b>false</b><z/><e/><one>1</one><mixed>1</mixed><mixed><a>2</a></mixed><a_x0020_b>␛😀</a_x0020_b><_x0040_gone><a>b</a></_x0040_gone><x xmlns="urn:yangbridge:unknown:o"/></e>`,
		mismatch: "/m:e",
	}, {
		name:     "arrays in arrays",
		message:  `{"m:e":{"a":[[1,2],[]],"none":[]}}`,
		json:     `{"m:e":{"a":[{"#entry":[1,2]},{}]}}`,
		mismatch: "/m:e",
	}, {
		name:     "names that JSON cannot tell apart",
		message:  `<e xmlns="urn:a:m"><x>1</x><y/><x xmlns="">2</x><x xmlns="urn:b:m">3</x></e>`,
		json:     `{"m:e":{"x":["1","2","3"],"y":""}}`,
		mismatch: "/m:e",
	}, {
		name:     "known data in an unknown node",
		message:  `<e xmlns="urn:a:m"><contents>` + ports(`<port><slot>1</slot><name>a</name></port>`) + `</contents></e>`,
		json:     `{"m:e":{"contents":{"net:ports":{"port":[{"slot":1,"name":"a"}]}}}}`,
		mismatch: "/m:e",
	}, {
		name:    "an invented namespace finds its module",
		message: `<link xmlns="urn:yangbridge:unknown:net"><index>1</index></link>`,
		json:    `{"net:link":{"index":1}}`,
	},
}

func TestDecode(t *testing.T) {
	d := &encoders.Decoder{Schema: testSchema()}
	for _, c := range decodeCases {
		t.Run(c.name, func(t *testing.T) {
			message := []byte(c.message)
			e := decode(t, d, message)
			if m := d.Mismatch(); (m == nil) != (c.mismatch == "") || m != nil && !strings.HasPrefix(m.Error(), c.mismatch) {
				t.Errorf("the mismatch is %v, want %q", m, c.mismatch)
			}
			// The event outlives its message, and the decoder's next use.
			clear(message)
			decode(t, d, []byte(`<z xmlns:z="urn:z" z:z="z:z"><z>z:z</z></z>`))
			if got := jsonOf(e); got != c.json {
				t.Errorf("\n got %s\nwant %s", got, c.json)
			}
			if got := xmlOf(e); c.xml != "" && got != c.xml {
				t.Errorf("\n got %s\nwant %s", got, c.xml)
			}
		})
	}
}

func TestEnvelopes(t *testing.T) {
	const payload, at = `"net:link":{"index":1}`, `"2026-01-05T11:00:00+01:00"`
	full := encoders.Envelope{Device: "r1", Sequence: 7, HasSequence: true}
	xml := link(`<index>1</index>`)
	for _, c := range []struct {
		message  string
		timeless bool
		want     encoders.Envelope
	}{
		{message: xml, timeless: true},
		{message: `{` + payload + `}`, timeless: true},
		{message: envelopeStart + xml + `</notification>`, timeless: true},
		{message: wrap(xml)},
		{message: envelopeStart + xml + "<eventTime>\n 2026-01-05t10:00:00z\n</eventTime></notification>"},
		{message: `<notification>` + eventTime + xml + `</notification>`},
		{message: `<notification xmlns="urn:mistyped">` + eventTime + xml + `</notification>`},
		{message: `<n:notification xmlns:n="urn:ietf:params:xml:ns:netconf:notification:1.0"><n:eventTime>2026-01-05T10:00:00Z</n:eventTime>` + xml + `</n:notification>`},
		{message: wrap(xml + `<sequence-id xmlns="http://yuma123.org/ns/yuma123-system">7</sequence-id>`), want: encoders.Envelope{Sequence: 7, HasSequence: true}},
		{message: `<envelope xmlns="urn:ietf:params:xml:ns:yang:ietf-yp-notification"><event-time>2026-01-05T10:00:00Z</event-time>` +
			`<hostname>r1</hostname><sequence-number>7</sequence-number><contents>` + xml + `</contents></envelope>`, want: full},
		{message: `{"ietf-restconf:notification":{"eventTime":` + at + `,` + payload + `}}`},
		{message: `{"ietf-https-notif:notification":{` + payload + `,"eventTime":` + at + `}}`},
		{message: `{"ietf-notification:notification":{"eventTime":` + at + `,"sysName":"r1","ietf-notification:sequenceNumber":7,` + payload + `}}`, want: full},
		{message: `{"ietf-notification:notification":{"eventTime":` + at + `,"ietf-notification-sequencing:sysName":"r1","ietf-notification-sequencing:sequenceNumber":"7",` + payload + `}}`, want: full},
		{message: `{"ietf-yp-notification:envelope":{"event-time":` + at + `,"hostname":"r1","sequence-number":7,"contents":{` + payload + `}}}`, want: full},
		{message: `{"ietf-yp-notification:envelope":{"notification-contents":{` + payload + `},"event-time":` + at + `}}`},
		{message: `{"ietf-yp-notification:notification":{"event-time":` + at + `,"hostname":"r1","sequence-number":7,` + payload + `}}`, want: full},
		{message: `{"sequence":7,"device":"r1","eventTime":` + at + `,"notification":{` + payload + `},"untyped":true}`, want: full},
	} {
		d := &encoders.Decoder{Schema: testSchema()}
		messages := [][]byte{[]byte(c.message)}
		if c.message[0] == '{' {
			messages = spellings(c.message)
		}
		want := tenOClock
		if c.timeless {
			want = time.Time{}
		}
		for _, message := range messages {
			if e := decodeTyped(t, d, message); jsonOf(e) != "{"+payload+"}" || e.Time != want || d.Envelope() != c.want {
				t.Errorf("%q\ngave %s at %v in %+v", message, jsonOf(e), e.Time, d.Envelope())
			}
		}
	}
}

func TestModulesWithNoSchema(t *testing.T) {
	d := &encoders.Decoder{Schema: testSchema()}
	nameOf := func(namespace string) string {
		return decode(t, d, fmt.Appendf(nil, "<e xmlns=%q/>", namespace)).Root.Module.Name
	}
	for namespace, want := range map[string]string{
		"urn:ietf:params:xml:ns:yang:ietf-alarms":         "ietf-alarms",
		"urn:ietf:params:xml:ns:netmod:notification":      "nc-notifications",
		"urn:ietf:params:xml:ns:netconf:partial-lock:1.0": "partial-lock",
		"http://cisco.com/ns/yang/Cisco-IOS-XE-mdt-oper":  "Cisco-IOS-XE-mdt-oper",
		"http://openconfig.net/yang/interfaces":           "openconfig-interfaces",
		"http://example.com/a é/2020-01-01/":              "a__",
		"1/2":                                             "unknown-",
		"urn:other:net":                                   "net-",
		"urn:hello:x":                                     "x",
	} {
		if got := nameOf(namespace); got != want && (!strings.HasSuffix(want, "-") || !strings.HasPrefix(got, want)) {
			t.Errorf("%s gives %q, want %q", namespace, got, want)
		}
	}
	for _, name := range []string{"m", "ietf-m", "_a.b-1", "yangbridge", "ietf-netconf"} {
		e := decode(t, d, []byte(`{"`+name+`:e":{}}`))
		if got := nameOf(e.Root.Module.Namespace); got != name {
			t.Errorf("%s came back from XML as %s", name, got)
		}
	}
	announced := snmodel.Module{Name: "announced", Namespace: "urn:hello:x"}
	d.Modules = []snmodel.Module{announced}
	if e := decode(t, d, []byte(`{"announced:e":{}}`)); e.Root.Module != announced || nameOf("urn:hello:x") != "announced" {
		t.Errorf("the announced module is not used: %v, %s", e.Root.Module, nameOf("urn:hello:x"))
	}
	if d.Schema = nil; nameOf("urn:other:net") != "net" {
		t.Error("the old schema is still used")
	}
}

const entityBomb = `<!DOCTYPE e [
<!ENTITY a "aaaaaaaaaa"><!ENTITY b "&a;&a;&a;&a;&a;&a;&a;&a;&a;&a;<x>">
]>
<e>&b;</e>`

func TestErrors(t *testing.T) {
	for message, want := range map[string]string{
		" \n":                                   "line 1, column 1: the message is empty",
		"\n hello":                              "line 2, column 2: expected XML or JSON",
		"<a>\n<é></c></a>":                      "line 2, column 4: expected </é>, found </c>",
		"<a>\n<b>1</b>\n":                       "line 2, column 9: the text ends before </a>",
		"<a/>\n<a/>":                            "line 2, column 1: a second top-level element",
		"<a>\nR&D</a>":                          "line 2, column 2: & starts no reference here; write &amp;",
		"<a>&nbsp;</a>":                         "line 1, column 4: the entity &nbsp; is not defined",
		"<a>\x1b</a>":                           "line 1, column 4: XML cannot hold the character U+001B",
		"<p:a/>":                                "line 1, column 1: the prefix p is not declared",
		"<a>\n\xe9</a>":                         "line 2, column 1: byte 0xE9 is not UTF-8; save the text as UTF-8",
		"<!-- only -->":                         "line 1, column 1: the message holds no notification",
		entityBomb:                              "line 1, column 1: DOCTYPE and entity declarations are not allowed",
		wrap(""):                                "line 1, column 1: the message holds no notification",
		`{}`:                                    "line 1, column 1: the message holds no notification",
		`{"level":"info"}`:                      "line 1, column 2: the message holds no notification",
		`[{"m:e":{}}]`:                          "line 1, column 1: a JSON message is one object",
		"{\"m:e\":{\n\"a\":1,}}":                "line 2, column 6: JSON allows no comma before }",
		`{"m:e":{"a":-Infinity}}`:               "line 1, column 13: JSON has no number -Infinity",
		`{"m:e":{"a":True}}`:                    `line 1, column 13: expected a value, found "True"`,
		`{"m:e":{}} {}`:                         "line 1, column 12: expected the end of the message",
		`{"m:e":{"a":"C:\d"}}`:                  `line 1, column 16: "\\d" starts no escape`,
		`{"m:e":{"a":1`:                         "line 1, column 14: the text ends where a comma or } should follow",
		"{\n\"eventTime\":\"noon\",\"m:e\":{}}": `line 2, column 1: eventTime: "noon" is not an RFC 3339 time`,
	} {
		_, err := new(encoders.Decoder).Decode([]byte(message))
		if e, ok := errors.AsType[*encoders.SyntaxError](err); !ok || !strings.HasPrefix(e.Error(), want) || errors.Is(err, encoders.ErrLimit) {
			t.Errorf("%q gives %v, want %s", message, err, want)
		}
	}
}

func TestLimits(t *testing.T) {
	nested := func(open, inner, closing string, n int) string {
		return strings.Repeat(open, n) + inner + strings.Repeat(closing, n)
	}
	long := strings.Repeat("n", 2000)
	for _, c := range []struct {
		name    string
		limits  encoders.Limits
		message string
		refused bool
	}{
		{"size at the limit", encoders.Limits{MaxSize: 8}, "<a>1</a>", false},
		{"size", encoders.Limits{MaxSize: 8}, "<a>12</a>", true},
		{"default size", encoders.Limits{}, "<a>" + strings.Repeat("x", 16<<20) + "</a>", true},
		{"XML at the depth limit", encoders.Limits{}, nested("<a>", "", "</a>", 256), false},
		{"XML depth", encoders.Limits{}, nested("<a>", "", "</a>", 257), true},
		{"JSON at the depth limit", encoders.Limits{}, nested(`{"a":`, "1", "}", 256), false},
		{"JSON depth", encoders.Limits{}, nested(`{"a":`, "1", "}", 257), true},
		{"array depth", encoders.Limits{}, `{"a":` + strings.Repeat("[", 1<<20), true},
		{"set depth", encoders.Limits{MaxDepth: 2}, "<a><b><c/></b></a>", true},
		{"a long namespace", encoders.Limits{}, `<a xmlns="` + long + long + `"/>`, true},
		{"a long name for many entries", encoders.Limits{}, `{"m:e":{"` + long + `":[` + strings.Repeat("0,", 1e5) + `0]}}`, true},
		{"a namespace for many elements", encoders.Limits{}, `<a xmlns:p="` + long + `">` + strings.Repeat("<p:b/>", 1e5) + `</a>`, true},
		{"a namespace for many values", encoders.Limits{}, `<a xmlns:p="` + long + `">` + strings.Repeat("<b>p:</b>", 1e5) + `</a>`, true},
	} {
		d := encoders.Decoder{Limits: c.limits}
		if _, err := d.Decode([]byte(c.message)); errors.Is(err, encoders.ErrLimit) != c.refused || !c.refused && err != nil {
			t.Errorf("%s: %v", c.name, err)
		}
	}
}

// wideMessages have n of something that a simple decoder would compare pairwise.
func wideMessages(n int) map[string]string {
	each := func(format string) string {
		var b strings.Builder
		for i := range n {
			fmt.Fprintf(&b, format, i)
		}
		return b.String()
	}
	return map[string]string{
		"siblings":   `<e>` + each("<a%d/>") + each("<a%d/>") + `</e>`,
		"attributes": `<e` + each(` a%d=""`) + `/>`,
		"namespaces": `<e` + each(` xmlns:p%[1]d="urn:m%[1]d" p%[1]d:a=""`) + `>` + each("<p%d:a/>") + `<v>` + each("p%d:a ") + `</v></e>`,
		"metadata":   `{"m:e":{` + each(`"a%[1]d":1,"@a%[1]d":{"b":"c"},`) + `"z":1}}`,
	}
}

func TestWideMessages(t *testing.T) {
	const n = 10_000
	want := map[string]int{"siblings": 2 * n, "attributes": n, "namespaces": 2*n + 1, "metadata": n + 1}
	d := new(encoders.Decoder)
	for name, message := range wideMessages(n) {
		e := decode(t, d, []byte(message))
		got := len(e.Root.Children)
		if e.Root.Extra != nil {
			got += len(e.Root.Extra.Annotations)
		}
		if got != want[name] {
			t.Errorf("%s: %d children and annotations, want %d", name, got, want[name])
		}
		checkJSON(t, []byte(jsonOf(e)))
		scanXML(t, []byte(xmlOf(e)))
	}
}

// Each message leaves scratch space unused that the one before it filled.
func TestDecoderKeepsNoOldMessages(t *testing.T) {
	const messages, size = 200, 100_000
	heap := func() int64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return int64(m.HeapAlloc)
	}
	d, before := new(encoders.Decoder), heap()
	for n := messages; n > 0; n-- {
		var attributes string
		for i := range n {
			attributes += fmt.Sprintf(` xmlns:p%d="u" a%[1]d="p%[1]d:"`, i)
		}
		decode(t, d, []byte("<e"+attributes+">"+strings.Repeat("<a b='c'>", n)+strings.Repeat("x", size)+strings.Repeat("</a>", n)+"</e>"))
	}
	if grown := heap() - before; grown > 20*size {
		t.Errorf("the decoder holds %d bytes", grown)
	}
	runtime.KeepAlive(d)
}

func TestUndecodable(t *testing.T) {
	cause := errors.New("bad\x00")
	if got, want := jsonOf(encoders.Undecodable([]byte("<a>\r"), cause)),
		`{"yangbridge:undecodable-event":{"reason":"bad�","text":"<a>\r","size":"4"}}`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	set, _ := schema.Load(schema.Builtin())
	for _, unit := range []string{"€", "\xff", "\x01"} {
		for _, n := range []int{10, 5000} {
			message := strings.Repeat(unit, n)
			e := encoders.Limits{MaxSize: 1001}.Undecodable([]byte(message), errors.New(strings.Repeat("é", n)))
			checkRoundTrips(t, &encoders.Decoder{Schema: set}, &e)
			held := e.Root.Children[1].Value
			if len(held)+len(e.Root.Child("reason").Value) > 1001 || !utf8.ValidString(held) {
				t.Errorf("%d of %q: the event holds %q", n, unit, held)
			}
			if unit != "€" {
				data, _ := base64.StdEncoding.DecodeString(e.Root.Child("data").Value)
				held = string(data)
			}
			truncated := e.Root.Child("truncated") != nil
			if held == "" || !strings.HasPrefix(message, held) || truncated != (held != message) || truncated != (n > 10) ||
				e.Root.Child("size").Value != fmt.Sprint(len(message)) {
				t.Errorf("%d of %q: %s", n, unit, jsonOf(e))
			}
		}
	}
}

func TestSamplesFromDevices(t *testing.T) {
	dir := testenv.Shared(t, "samples")
	var sources []schema.Source
	all, err := schema.ReadDirs(testenv.Shared(t, "yang/ietf"))
	if err != nil {
		t.Fatal(err)
	}
	needed := strings.Fields("yang-push subscribed-notifications interfaces ip inet-types yang-types netconf-acm network-instance " +
		"yang-schema-mount restconf datastores yang-patch")
	for _, s := range all {
		name, _, _ := strings.Cut(strings.TrimSuffix(filepath.Base(s.Name), ".yang"), "@")
		if slices.Contains(needed, strings.TrimPrefix(name, "ietf-")) {
			sources = append(sources, s)
		}
	}
	set, problems := schema.Load(sources)
	if len(problems) > 0 {
		t.Fatal(problems)
	}
	want := map[string]struct{ device, time, json string }{
		"junos-notification-link-down-event.xml": {"", "2026-10-30T16:51:31Z",
			`"hostname":"r1","attributes":[{"key":"snmp-interface-index","value":"529"},{"key":"admin-status"`},
		"junos-notification-link-down-state.xml": {"", "2026-10-30T16:51:31Z", `{"state-system-syslog":{"state":{"system":`},
		"cat9300-push-update-first.xml": {"", "2026-10-29T11:10:17.42Z",
			`"datastore-contents-xml":{"Cisco-IOS-XE-interfaces-oper:interfaces":{"interface":{"name":"AppGigabitEthernet1/0/1"`},
		"netopeer2-style-empty-event.xml": {"", "2025-05-24T22:17:21.185032347Z", `{"counter:counter-update":{}}`},
		"6wind-json-subscription-terminated.json": {"daisy-ietf-ipf-zbl1843-r-daisy-58", "2025-03-04T07:11:33.252679191Z",
			`{"id":12345678,"reason":"ietf-subscribed-notifications:no-such-subscription"}`},
		"huawei-ma5800-push-update-ietf-interfaces-interface.json": {"ipd-zbl1535-s-fh-79", "2025-03-06T12:31:00.98Z",
			`{"ietf-interfaces:interfaces-state":{"interface":[{"name":"gpon.0.1.0","oper-status":"up"},`},
		"huawei-ne-ietf121-push-change-update-merge.json": {"ipf-zbl1243-r-daisy-21", "2024-11-02T10:38:57Z", `"yang-patch":{"patch-id":"20",`},
	}
	files, _ := filepath.Glob(filepath.Join(dir, "*", "*.[xj][ms][lo]*"))
	decoded := 0
	for _, file := range files {
		name := filepath.Base(file)
		message, err := os.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		if strings.Contains(name, "reply") {
			continue
		}
		d := new(encoders.Decoder)
		e := decode(t, d, message)
		if message[0] == '{' { // with no schema, the payload passes as it is
			if !strings.Contains(string(message), strings.Trim(jsonOf(e), "{}")) {
				t.Errorf("%s: the payload became %s", name, jsonOf(e))
			}
		}
		d.Schema = set
		if e = decode(t, d, message); e.Time.IsZero() {
			t.Errorf("%s has no time", name)
		}
		if w, ok := want[name]; ok && (d.Envelope().Device != w.device || snmodel.FormatTime(e.Time) != w.time || !strings.Contains(jsonOf(e), w.json)) {
			t.Errorf("%s gives %q, %v, %s", name, d.Envelope().Device, e.Time, jsonOf(e))
		}
		checkJSON(t, []byte(jsonOf(e)))
		checkXML(t, []byte(xmlOf(e)))
		delete(want, name)
		decoded++
	}
	if decoded < 34 || len(want) > 0 {
		t.Errorf("decoded %d samples, and not %v", decoded, want)
	}
}
