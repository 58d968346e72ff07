package main

import (
	"encoding/binary"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"unicode/utf16"
)

// cliUTF16 returns text as UTF-16 with a byte-order mark.
func cliUTF16(text string, bigEndian bool) string {
	var order binary.AppendByteOrder = binary.LittleEndian
	if bigEndian {
		order = binary.BigEndian
	}
	var data []byte
	for _, unit := range utf16.Encode([]rune("\ufeff" + text)) {
		data = order.AppendUint16(data, unit)
	}
	return string(data)
}

var cliDevice = regexp.MustCompile(`"device":"[^"]*",`)

func TestFilesAsPeopleSaveThem(t *testing.T) {
	t.Parallel()
	xml, lines := cliRead(t, cliSample("events.xml")), cliRead(t, cliSample("events.jsonl"))
	want := cliDevice.ReplaceAllString(lines, "")
	replace := func(text string, pairs ...string) string {
		changed := strings.NewReplacer(pairs...).Replace(text)
		if changed == text {
			t.Fatalf("%q changes nothing", pairs)
		}
		return changed
	}
	times := []string{"2026-01-05T10:00:00Z", "2026-01-05t10:00:00.000000000000z", "2026-01-05T10:02:30.5Z", "2026-01-05 15:32:30.50+05:30",
		"2026-01-05T10:09:00Z", "2026-01-05T10:09:00-00:00"}
	prefixed := regexp.MustCompile(`<(/?)(\w)`).ReplaceAllString(xml, "<${1}p:$2")

	g, stored := startGateway(t, "", ""), 0
	for name, content := range map[string]string{
		"clean.xml":       xml,
		"bom.xml":         "\ufeff" + xml,
		"utf-16le.xml":    cliUTF16(`<?xml version="1.0" encoding="UTF-16"?>`+xml, false),
		"utf-16be.xml":    cliUTF16(xml, true),
		"latin-1.xml":     `<?xml version="1.0" encoding="ISO-8859-1"?>` + "\n" + replace(xml, "é", "\xe9"),
		"crlf.xml":        replace(xml, "\n", "\r\n"),
		"comments.xml":    "<!-- saved <today> -->\n" + replace(xml, "</eventTime>", "</eventTime><!-- </notification> -->", "inlet", "in<!---->let") + "<!-- end -->",
		"prefixed.xml":    replace(prefixed, "xmlns=", "xmlns:p=", ">fan-failure", ">p:fan-failure"),
		"framed.xml":      replace(xml, "</notification>\n", "</notification>]]>]]>"),
		"declared.xml":    replace(xml, "<notification ", `<?xml version="1.0"?><notification `),
		"times.xml":       replace(xml, times...),
		"clean.jsonl":     lines,
		"bom.jsonl":       "\ufeff" + lines,
		"utf-16.jsonl":    cliUTF16(replace(lines, "\n", "\r\n"), false),
		"blank.jsonl":     "\n" + replace(lines, "\n", "\n\n"),
		"unended.jsonl":   strings.TrimSpace(lines),
		"times.jsonl":     replace(lines, times...),
		"indented.json":   replace(lines, "{", "{\n  ", ",", ",\n  "),
		"array.json":      "[" + replace(strings.TrimSpace(lines), "\n", ",\n") + "]",
		"everything.text": cliUTF16(replace(replace(xml, times...), "\n", "\r\n", "</notification>", "</notification>\r\n]]>]]>"), false),
	} {
		file := cliFile(t, name, content)
		p := cli(t, "convert", "--yang-path", cliEvents, file).exits(0)
		if got := cliDevice.ReplaceAllString(p.stdout.String(), "") + p.stderr.String(); got != want {
			t.Errorf("convert %s:\n%s", name, got)
		}
		g.run("publish", file).exits(0, "stored 3 events")
		if got := cliDevice.ReplaceAllString(cliUnnumbered(g.records("--after-sequence", strconv.Itoa(stored))), ""); got != want {
			t.Errorf("publish %s:\n%s", name, got)
		}
		stored += 3
	}
}

func TestBadInputLosesNoNeighbor(t *testing.T) {
	t.Parallel()
	xml := func(door string) string {
		return `<notification xmlns="urn:ietf:params:xml:ns:netconf:notification:1.0"><eventTime>2026-01-05T10:00:00Z</eventTime>` + "\n" +
			`<door-opened xmlns="urn:example:plant"><door>` + door + "</door></door-opened></notification>\n"
	}
	json := func(door string) string { return "\n" + cliDoor("r1", door) }
	entities := `<!DOCTYPE notification [<!ENTITY e0 "ha">`
	for i := range 12 {
		entities += fmt.Sprintf(`<!ENTITY e%d "%s">`, i+1, strings.Repeat(fmt.Sprintf("&e%d;", i), 10))
	}
	g, stored := startGateway(t, "", ""), 0
	for _, c := range []struct {
		name     string
		neighbor func(string) string
		bad      string
		line     int
		cause    string
		kept     bool
	}{
		{"tags.xml", xml, xml("<a></b>"), 4, "</b>", true},
		{"cut.xml", xml, xml("x")[:150] + "\n", 4, "", true},
		{"time.xml", xml, strings.Replace(xml("x"), "00Z", "00", 1), 3, "no time zone", true},
		{"entities.xml", xml, entities + "]>" + xml("&e12;"), 3, "DOCTYPE", false},
		{"deep.xml", xml, xml(strings.Repeat("<a>", 300) + strings.Repeat("</a>", 300)), 4, "256", true},
		{"large.xml", xml, xml(strings.Repeat("x", 70<<10)), 3, "larger than the limit", false},
		{"latin-1.xml", xml, xml("Entr\xe9e"), 4, "not UTF-8", false},
		{"comma.jsonl", json, json(`x",,"`), 4, "','", true},
		{"cut.jsonl", json, json("x")[:60] + "\n", 4, "", true},
		{"deep.jsonl", json, "\n{\"m:e\":" + strings.Repeat(`{"a":`, 300) + "1" + strings.Repeat("}", 301) + "\n", 4, "256", true},
		{"large.jsonl", json, json(strings.Repeat("x", 70<<10)), 4, "larger than the limit", false},
		{"prose.jsonl", json, "\nlink \x1b[2J down\n", 4, "expected XML or JSON", true},
	} {
		file := cliFile(t, c.name, c.neighbor("before")+c.bad+c.neighbor("after"))
		place, want := fmt.Sprintf("%s:%d:", file, c.line), cliDevice.ReplaceAllString(cliDoor("", "before")+cliDoor("", "after"), "")

		p := cli(t, "convert", "--yang-path", cliEvents, "--max-event-size", "64KiB", file).exits(1, place, c.cause, "2 events converted")
		cliEqual(t, cliDevice.ReplaceAllString(p.stdout.String(), ""), want)

		p = g.run("publish", "--max-event-size", "64KiB", file).exits(1, place, c.cause)
		if strings.Contains(p.stderr.String(), "\x1b") {
			t.Errorf("%s: a control character reached stderr", c.name)
		}
		all := g.records("--after-sequence", strconv.Itoa(stored))
		stored += strings.Count(all, "\n")
		undecodable := regexp.MustCompile(`(?m)^.*"yangbridge:undecodable-event".*\n`)
		cliEqual(t, cliDevice.ReplaceAllString(cliUnnumbered(undecodable.ReplaceAllString(all, "")), ""), want)
		if kept, said := undecodable.MatchString(all), strings.Contains(p.stderr.String(), "stored as yangbridge:undecodable-event"); kept != said || c.kept && !kept {
			t.Errorf("%s: the bad message is stored: %t; stderr says so: %t", c.name, kept, said)
		}
	}
}

func TestConvertFormats(t *testing.T) {
	t.Parallel()
	const event = `{"example-plant:fans":{"fan":[{"name":"a\nb","stalled":{"rpm":1}}]}}`
	convert := func(to, input string) *cliProcess {
		return cliStart(t, strings.NewReader(input), "convert", "--yang-path", cliEvents, "--to", to, "-")
	}
	convert("json", event).prints(`{"notification":` + event + "}\n")
	convert("xml", event).prints(`<notification xmlns="urn:ietf:params:xml:ns:netconf:notification:1.0">` +
		`<fans xmlns="urn:example:plant"><fan><name>a&#10;b</name><stalled><rpm>1</rpm></stalled></fan></fans></notification>` + "\n")
	convert("gnmi", event).prints(`{"prefix":{"elem":[{"name":"example-plant:fans"},{"name":"fan","key":{"name":"a\nb"}},{"name":"stalled"}]},` +
		`"update":[{"path":{"elem":[{"name":"rpm"}]},"val":{"uintVal":"1"}}],"atomic":true}` + "\n")
	convert("gnmi", cliDoor("r1", "a")).exits(0).stdout.await(t, `^\{"timestamp":"1767607200000000000",.*"stringVal":"r1"`)
}

func TestConvertPrintsAsAPipeDelivers(t *testing.T) {
	t.Parallel()
	r, w := io.Pipe()
	defer func() { _ = w.Close() }()
	p := cliStart(t, r, "convert", "--yang-path", cliEvents, "-")
	fmt.Fprint(w, cliDoor("r1", "a")+`{"cut":`)
	p.stdout.await(t, `"door":"a"`)
	p.interrupt()
	cliEqual(t, p.exits(1).stderr.String(), "yangbridge: interrupted before the end of the input\n")
}

func TestConvertWarns(t *testing.T) {
	t.Parallel()
	events := "{\"example-plant:overheated\":{\n\"celsius\":\"hot\"}}\n"
	for i := range 100 {
		events += fmt.Sprintf("{\"m:e%d\":{}}\n{\"m:e0\":{}}\n", i)
	}
	broken := cliFile(t, "broken.yang", "module broken {\n  leaf\n")
	p := cliStart(t, strings.NewReader(events), "convert", "--yang-path", cliEvents, "--yang-path", broken, "-").
		exits(0, "module left out: "+broken, "stdin:2: warning: the event is untyped: /example-plant:overheated/celsius: ", "further warnings are not shown")
	if untyped, lines := strings.Count(p.stdout.String(), `"untyped":true`), strings.Count(p.stderr.String(), "\n"); untyped != 201 || lines != 21 {
		t.Errorf("%d untyped events and %d lines of warnings, want 201 and 21", untyped, lines)
	}
	cli(t, "convert", "--yang-path", cliSample("missing"), "-").exits(1, "--yang-path", "missing")
	cliEqual(t, cli(t, "convert", cliSample("events.xml"), cliSample("missing.xml")).exits(1, "missing.xml").stdout.String(), "")
}

func TestCBORFiles(t *testing.T) {
	t.Parallel()
	lines := cliRead(t, cliSample("events.jsonl"))
	events := cli(t, "convert", "--yang-path", cliEvents, "--to", "cbor", cliSample("events.jsonl")).exits(0).stdout.String()
	const withSID = "\xa1\x19\x06\xb8\xa0"
	file := cliFile(t, "events.cbor", events+withSID+events)
	fault := fmt.Sprintf("%s: byte %d: the key 1720 is a SID", file, len(events)+1)

	p := cli(t, "convert", "--yang-path", cliEvents, file).exits(1, fault, "6 events converted")
	cliEqual(t, p.stdout.String(), lines+lines)
	cli(t, "convert", file).exits(1, file+": byte ", "warning: the event is untyped")

	g := startGateway(t, "", "")
	g.run("publish", file).exits(1, fault, "stored 7 events", "0 untyped")
	stored := strings.SplitAfter(cliUnnumbered(g.records("--after-sequence", "0")), "\n")
	cliEqual(t, strings.Join(slices.Concat(stored[:3], stored[4:]), ""), lines+lines)
	if !strings.Contains(stored[3], `"data":"oRkGuKA="`) {
		t.Errorf("the bad message is stored as %s", stored[3])
	}
}
