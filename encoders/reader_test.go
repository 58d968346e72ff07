package encoders_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/yangbridge/yangbridge/encoders"
)

// readAll returns each message's note, or "!" and the error's place and cause.
func readAll(t testing.TB, in io.Reader, limits encoders.Limits) (results []string) {
	t.Helper()
	d := &encoders.Decoder{Schema: testSchema(), Limits: limits}
	for r := encoders.NewReader(in, limits); ; {
		m, err := r.Next()
		if errors.Is(err, io.EOF) {
			return results
		}
		if err == nil {
			e, decodeErr := d.Decode(m.Data)
			if err = m.Locate(decodeErr); err == nil && !e.Untyped && e.Root.Child("note") != nil {
				results = append(results, e.Root.Child("note").Value)
				continue
			} else if err == nil {
				results = append(results, "?"+jsonOf(e))
				continue
			}
		}
		e, ok := errors.AsType[*encoders.SyntaxError](err)
		if !ok {
			t.Fatal(err)
		}
		if e.Line == 0 {
			results = append(results, "!"+e.Error())
			continue
		}
		results = append(results, fmt.Sprintf("!%d:%d %s", e.Line, e.Column, e.Message))
	}
}

// checkFile reads a file whole and byte by byte. A wanted error is the start of the real one.
func checkFile(t *testing.T, name, file string, limits encoders.Limits, want ...string) {
	t.Helper()
	for _, in := range []io.Reader{strings.NewReader(file), iotest.OneByteReader(strings.NewReader(file))} {
		got := readAll(t, in, limits)
		if !slices.EqualFunc(got, want, func(g, w string) bool { return g == w || w[0] == '!' && strings.HasPrefix(g, w) }) {
			t.Errorf("%s:\n got %.300q\nwant %.300q\nfrom %.1500q", name, got, want, file)
			return
		}
	}
}

func bareXML(note string) string  { return link("<note>" + note + "</note>") }
func noteXML(note string) string  { return wrap(bareXML(note)) }
func bareJSON(note string) string { return `{"net:link":{"note":"` + note + `"}}` }
func noteJSON(note string) string {
	return `{"ietf-restconf:notification":{"eventTime":"2026-01-05T10:00:00Z","net:link":{"note":"` + note + `"}}}`
}

func prettyXML(note string) string {
	return envelopeStart + "\n  " + eventTime + "\n  " + link("\n    <note>"+note+"</note>\n  ") + "\n</notification>"
}

func prettyJSON(note string) string {
	return "{\n  \"net:link\": {\n    \"peer\": [\n      {\n        \"id\": 1\n      }\n    ],\n    \"note\": \"" + note + "\"\n  }\n}"
}

func chunked(message string, size int) (framed string) {
	for chunk := range slices.Chunk([]byte(message), size) {
		framed += fmt.Sprintf("\n#%d\n%s", len(chunk), chunk)
	}
	return framed + "\n##\n"
}

const declaration = `<?xml version="1.0" encoding="UTF-8"?>` + "\n"

func TestFilesAsPeopleSaveThem(t *testing.T) {
	const a, b, c = "é", "]}b", "ü"
	each := func(message func(string) string, between string) string {
		return message(a) + between + message(b) + between + message(c)
	}
	prefixed := func(note string) string {
		return "<w:notification><w:eventTime>2026-01-05T10:00:00Z</w:eventTime><link><note>" + note + "</note></link></w:notification>"
	}
	layouts := map[string]string{
		"XML lines":        each(noteXML, "\n") + "\n",
		"XML run on":       each(noteXML, ""),
		"pretty XML":       "\n\n" + each(prettyXML, "\n\n"),
		"no envelopes":     each(bareXML, "\n"),
		"delimiters":       each(prettyXML, "]]>]]>") + "\n]]>]]>\n",
		"declarations":     declaration + each(noteXML, "\n"+declaration),
		"comments":         "<!-- ]]>]]> -- " + noteXML("x") + " -->\n" + each(noteXML, "<!-- b --><?c d?>\n# e\n") + "<!-- f -->",
		"inner comments":   each(func(s string) string { return noteXML(s + "<!--" + noteXML("x") + "]]>]]>--><![CDATA[]]>") }, "\n"),
		"one chunk each":   each(func(s string) string { return chunked(declaration+prettyXML(s), 1000) }, ""),
		"small chunks":     each(func(s string) string { return chunked(prettyXML(s), 20) }, ""),
		"wrong chunk size": each(func(s string) string { return "#300\n" + noteXML(s) + "\n##" }, "\n"),
		"numbered":         "#1\n" + noteXML(a) + "\n#2\n" + noteXML(b) + "\n#3\n" + noteXML(c),
		"a wrapper":        declaration + "<events>\n<!-- all -->\n" + each(prettyXML, "\n") + "\n</events>\n",
		"a wrapper's namespaces": "<all xmlns='urn:example:net'\n xmlns:w='urn:ietf:params:xml:ns:netconf:notification:1.0'>" +
			each(prefixed, "\n") + "</all>",
		"JSON lines":    each(noteJSON, "\n") + "\n",
		"JSON run on":   each(bareJSON, ""),
		"pretty JSON":   each(prettyJSON, "\n"),
		"an array":      "[\n" + each(prettyJSON, ",\n") + "\n]\n[]",
		"JSON comments": "// a\n/* {\n */" + each(func(s string) string { return `{"net:link": /* } */ { // "` + "\n" + `"note":"` + s + `"}}` }, "\n"),
		"RFC 7464":      "\x1e" + each(noteJSON, "\n\x1e"),
		"both":          noteXML(a) + "\n" + noteJSON(b) + "\n" + bareXML(c),
	}
	for layout, text := range layouts {
		encodings := map[string]encoding.Encoding{
			"UTF-8":            encoding.Nop,
			"UTF-8 with BOM":   unicode.UTF8BOM,
			"UTF-16LE":         unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
			"UTF-16LE and BOM": unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
			"UTF-16BE":         unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
			"UTF-32BE":         utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM),
			"UTF-32LE and BOM": utf32.UTF32(utf32.LittleEndian, utf32.UseBOM),
			"Latin-1":          charmap.ISO8859_1,
		}
		for name, enc := range encodings {
			text := text
			if name == "Latin-1" {
				text = strings.ReplaceAll(declaration+text, "UTF-8", "latin1")
			}
			for _, ending := range []string{"\n", "\r\n"} {
				file, err := enc.NewEncoder().String(strings.ReplaceAll(text+"\n", "\n", ending))
				if err != nil {
					t.Fatal(err)
				}
				checkFile(t, fmt.Sprintf("%s, %s, %q, twice", layout, name, ending), file+file, encoders.Limits{}, a, b, c, a, b, c)
			}
		}
	}
	latin1 := `<?xml version="1.0" encoding="windows-1252"?>` + noteXML("\x80")
	for name, file := range map[string]string{
		"files in different encodings": "\xef\xbb\xbf" + noteXML("€") + latin1 + noteXML("€"),
		"a mark outweighs the label":   latin1 + "\xef\xbb\xbf" + strings.Replace(latin1, "\x80", "€", 1) + latin1,
		"a character split by chunks":  strings.Repeat(chunked(noteXML("€"), 1), 3),
		"NUL bytes":                    "\x00" + strings.Repeat(strings.ReplaceAll(noteXML("€"), "><", ">\x00<\x00")+"\x00", 3),
	} {
		checkFile(t, name, file, encoders.Limits{}, "€", "€", "€")
	}
	checkFile(t, "text like a chunk's header", chunked(noteXML("a\n#1\nb"), 1000), encoders.Limits{}, "a\n#1\nb")
	checkFile(t, "text like a delimiter", noteJSON("]]>]]>")+noteXML("<![CDATA["+noteXML("x")+"]]>"), encoders.Limits{}, "]]>]]>", noteXML("x"))
	checkFile(t, "a child named notification", `<e xmlns="urn:m"><notification><eventTime/></notification></e>`, encoders.Limits{},
		`?{"m:e":{"notification":{"eventTime":""}}}`)
	checkFile(t, "nothing", " \n", encoders.Limits{})
}

func TestBadMessagesLoseNoNeighbour(t *testing.T) {
	limits := encoders.Limits{MaxSize: 4000}
	big := strings.Repeat("x", 20_000)
	for _, c := range []struct{ bad, want string }{
		{strings.Replace(prettyXML("x"), "</note>", "</not>", 1), "!5:12 expected </note>, found </not>"},
		{strings.Replace(prettyXML("x"), "</note>", "", 1), "!6:3 expected </note>, found </link>"},
		{strings.Replace(prettyXML("x"), "</notification>", "</notifcation>", 1), "!7:1 expected </notification>"},
		{strings.Replace(prettyXML("x"), `:net"`, ":net", 1), "!5:5 < stands in an attribute's value"},
		{prettyXML("a < b"), "!5:14 expected a name after <"},
		{prettyXML("<!-- open"), "!5:11 the comment is not closed"},
		{prettyXML("<![CDATA[ open") + "]]>]]>", "!5:11 the CDATA section is not closed"},
		{prettyXML("\xe9"), "!5:11 byte 0xE9 is not UTF-8"},
		{strings.Replace(prettyXML("x"), "10:00:00Z", "10:00:00", 1), "!3:3 eventTime: "},
		{chunked(prettyXML("x&"), 100), "!9:12 & starts no reference"},
		{`<?xml version="1.0" encoding="klingon"?>` + noteXML("x"), `!2:41 the declared encoding "klingon" is not supported`},
		{entityBomb, "!2:1 DOCTYPE"},
		{noteXML(big), "!2:1 the message is larger than the limit of 4000 bytes"},
		{strings.Repeat("<a>", 5000) + strings.Repeat("</a>", 5000), "!2:1 the message is larger"},
		{strings.Repeat("<a>", 300) + strings.Repeat("</a>", 300), "!2:769 elements nest deeper"},
		{noteJSON(big), "!2:1 the message is larger"},
		{big, "!2:1 the message is larger"},
		{strings.Repeat("[", 300), "!2:1 a JSON message is one object"},
		{strings.Replace(prettyJSON("x"), "],", "]", 1), "!9:5 expected a comma or }"},
		{strings.Replace(prettyJSON("x"), "      }\n", "", 1), "!7:5 expected a comma or }"},
		{strings.Replace(prettyJSON("x"), `"x"`, `"x`, 1), "!9:13 the string is not closed"},
		{"Connection closed\nby peer", "!2:1 expected XML or JSON"},
		{"</link>", "!2:1 </link> closes no element"},
		{"<!-- open", "!2:1 the comment is not closed"},
	} {
		for _, good := range []func(string) string{noteXML, noteJSON, bareJSON, bareXML} {
			if good("") == bareXML("") && strings.Contains(c.bad, "</notifcation>") {
				continue // it could be the payload
			}
			checkFile(t, c.want, good("a")+"\n"+c.bad+"\n"+good("b")+"\n"+good("c"), limits, "a", c.want, "b", "c")
		}
	}
	checkFile(t, "a comment closed by a later one", noteXML("<!-- x")+"\n"+noteXML("a")+"\n"+bareXML("b<!-- y -->")+noteXML("c"), limits, "!1:", "a", "b", "c")
	checkFile(t, "an array on one line", "["+bareJSON("a")+`,{"m:e":{"a":tru}},`+bareJSON(big)+","+bareJSON("b")+"]", limits, "a", "!1:40", "!1:46", "b")
	checkFile(t, "an open array", "["+bareJSON("a"), limits, "a", "!1:1 the text ends before the ]")
	checkFile(t, "an open wrapper", "<all>"+noteXML("a"), limits, "a", "!1:1 the text ends before </all>")
	checkFile(t, "in a wrapper", "<all xmlns:a='b'>\n"+noteXML("&")+noteXML("a")+"</all>", limits, "!2:150 &", "a")
}

func TestEveryTruncationLosesNoNeighbour(t *testing.T) {
	for _, form := range []func(string) string{noteXML, prettyXML, bareXML, noteJSON, prettyJSON, bareJSON} {
		whole := form("x")
		for n := 1; n < len(whole); n++ {
			checkFile(t, fmt.Sprint("cut at ", n), form("a")+"\n"+whole[:n]+"\n"+form("b")+"\n"+form("c")+"\n", encoders.Limits{}, "a", "!", "b", "c")
		}
	}
	for _, form := range []func(string) string{noteXML, noteJSON} {
		whole := form("x")
		for n := 1; n < len(whole); n++ {
			checkFile(t, fmt.Sprint("run on at ", n), form("a")+whole[:n]+form("b")+form("c"), encoders.Limits{}, "a", "!", "b", "c")
		}
	}
}

func TestDamageLosesNoNeighbour(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	for range 3000 {
		form := pick(r, []func(string) string{noteXML, prettyXML, noteJSON, prettyJSON})
		damaged := []byte(form("x"))
		for range 1 + r.IntN(3) {
			i := r.IntN(len(damaged))
			damaged = slices.Replace(damaged, i, min(len(damaged), i+r.IntN(3)), []byte(pick(r, []string{
				"", "<", ">", "\"", "'", "{", "}", "[", "]", "/", "\\", "\n", "<!--", "<?", "\xff", "&", ",", "#"}))...)
		}
		file := form("a") + "\n" + string(damaged) + "\n" + form("b") + "\n" + form("c") + "\n"
		got := slices.DeleteFunc(readAll(t, strings.NewReader(file), encoders.Limits{}), func(s string) bool { return len(s) != 1 || s < "a" || s > "c" })
		if !slices.Equal(got, []string{"a", "b", "c"}) {
			t.Fatalf("got %q from %q", got, file)
		}
	}
}

// stalled fails the test if anyone waits for it.
type stalled struct{ t *testing.T }

func (s stalled) Read([]byte) (int, error) {
	s.t.Error("read past a complete message")
	return 0, io.EOF
}

func TestMessageIsHandedOverWhenComplete(t *testing.T) {
	for _, text := range []string{
		"<a/>", noteXML("a"), bareXML("<![CDATA[a]]>"), declaration + prettyXML("a"), "<all>" + noteXML("a"), chunked(noteXML("a"), 50),
		noteJSON("a"), "[" + prettyJSON("a"), "\xef\xbb\xbf" + bareJSON("a"), "\xff\xfe<\x00a\x00/\x00>\x00",
		noteCBOR("a"), "\x9f" + string(asCBOR(noteJSON("a"), true)),
	} {
		m, err := encoders.NewReader(io.MultiReader(strings.NewReader(text), stalled{t}), encoders.Limits{}).Next()
		if err != nil {
			t.Fatal(err)
		}
		decode(t, new(encoders.Decoder), m.Data)
	}
}

func TestReadErrorIsFinal(t *testing.T) {
	r := encoders.NewReader(io.MultiReader(strings.NewReader(noteXML("a")), iotest.ErrReader(io.ErrClosedPipe)), encoders.Limits{})
	for i, want := range []error{nil, io.ErrClosedPipe, io.ErrClosedPipe} {
		if _, err := r.Next(); !errors.Is(err, want) {
			t.Errorf("call %d gives %v, want %v", i, err, want)
		}
	}
}

func TestMismatchIsLocated(t *testing.T) {
	m, _ := encoders.NewReader(strings.NewReader("\n\n"+link("\n<index>x</index>")), encoders.Limits{}).Next()
	d := &encoders.Decoder{Schema: testSchema()}
	decode(t, d, m.Data)
	if e, ok := errors.AsType[*encoders.Mismatch](m.Locate(d.Mismatch())); !ok || e.Line != 4 || d.Mismatch().Line != 2 {
		t.Errorf("got %+v", e)
	}
}

func TestReaderMemoryIsBounded(t *testing.T) {
	block := bytes.Repeat([]byte("x"), 1<<20)
	parts := []io.Reader{strings.NewReader(envelopeStart)}
	for range 16 {
		parts = append(parts, bytes.NewReader(block))
	}
	in := io.MultiReader(append(parts, strings.NewReader("</notification>"+noteXML("a")))...)
	testSchema()
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	got := readAll(t, in, encoders.Limits{MaxSize: 64 << 10})
	runtime.ReadMemStats(&after)
	if allocated := after.TotalAlloc - before.TotalAlloc; allocated > 2<<20 || len(got) != 2 || got[1] != "a" {
		t.Errorf("allocated %d bytes for %q", allocated, got)
	}
}

func FuzzReader(f *testing.F) {
	for _, seed := range []string{
		prettyXML("a") + "]]>]]>" + declaration + bareXML("<!-- b --><![CDATA[c]]>"), chunked(noteXML("a"), 50), entityBomb,
		"[" + prettyJSON("a") + ",/* b */" + noteJSON("c") + "]", "<all xmlns:a='b'>" + noteXML("a") + "</all>", "\xff\xfe<\x00a\x00/\x00>\x00",
		noteCBOR("a") + "\x9f" + string(asCBOR(noteJSON("b"), true)) + "\xff",
	} {
		f.Add([]byte(seed), uint16(500))
	}
	f.Fuzz(func(t *testing.T, file []byte, size uint16) {
		limits := encoders.Limits{MaxSize: int(size)}
		whole := readAll(t, bytes.NewReader(file), limits)
		if bytewise := readAll(t, iotest.OneByteReader(bytes.NewReader(file)), limits); !slices.Equal(whole, bytewise) {
			t.Fatalf("read whole: %q\nbyte by byte: %q", whole, bytewise)
		}
		if len(whole) > len(file)+1 {
			t.Fatalf("%d results from %d bytes", len(whole), len(file))
		}
	})
}
