package syntax

import (
	"encoding/binary"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// Limits on one file.
const (
	MaxBytes  = 64 << 20
	maxTokens = 6_000_000
	maxDepth  = 256
	maxJoins  = 2048 // goyang copies the string at every +
)

// Decode returns the text as UTF-8, with no byte-order mark and with LF ending its lines.
func Decode(text string) string {
	switch {
	case strings.HasPrefix(text, "\xFF\xFE") || len(text) > 1 && text[0] != 0 && text[1] == 0:
		text = fromUTF16(text, binary.LittleEndian)
	case strings.HasPrefix(text, "\xFE\xFF") || len(text) > 1 && text[0] == 0 && text[1] != 0:
		text = fromUTF16(text, binary.BigEndian)
	case !utf8.ValidString(text):
		var out strings.Builder
		for i := 0; i < len(text); {
			c, size := utf8.DecodeRuneInString(text[i:])
			if size == 1 {
				c = rune(text[i]) // ASCII or Latin-1
			}
			out.WriteRune(c)
			i += size
		}
		text = out.String()
	}
	text = strings.ReplaceAll(strings.TrimPrefix(text, "\uFEFF"), "\r\n", "\n")
	return strings.ReplaceAll(strings.ReplaceAll(text, "\r", "\n"), "\x00", "")
}

func fromUTF16(text string, order binary.ByteOrder) string {
	data, units := []byte(text), make([]uint16, len(text)/2)
	for i := range units {
		units[i] = order.Uint16(data[2*i:])
	}
	return string(utf16.Decode(units))
}

// guard makes text safe for goyang's parser, which recurses with no limit, and whose recovery from
// an error can swallow a closing brace. It splits tokens just as goyang does. It also doubles each
// backslash that starts no escape sequence: YANG 1.0 allows those, and goyang does not.
func guard(name, text string) (string, error) {
	var (
		out                          strings.Builder // the repair of text[:copied]
		copied, depth, tokens, joins int
		open                         bool // a statement has begun and not ended
	)
	fail := func(at int, format string, args ...any) (string, error) {
		return "", errorf(name, 1+strings.Count(text[:at], "\n"), format, args...)
	}
	for i := 0; i < len(text); {
		start, rest := i, text[i:]
		switch c := rest[0]; {
		case c == ' ' || c == '\t' || c == '\n':
			i++
			continue
		case strings.HasPrefix(rest, "//"):
			line, _, _ := strings.Cut(rest, "\n")
			i += len(line)
			continue
		case strings.HasPrefix(rest, "/*"):
			end := strings.Index(rest[1:], "*/")
			if end < 0 {
				return fail(i, "this comment has no closing */")
			}
			i += end + 3
			continue
		case c == '}' && open:
			return fail(i, "a ; is missing before this }")
		case c == '}' && depth == 0:
			return fail(i, "this } has no {")
		case c == ';' || c == '{' || c == '}':
			switch c {
			case '}':
				depth--
			case '{':
				depth++
			}
			i, open, joins = i+1, false, 0
		case c == '\'' || c == '"':
			for i++; i < len(text) && text[i] != c; i++ {
				if c != '"' || text[i] != '\\' || i+1 == len(text) {
					continue
				}
				if strings.IndexByte(`nt"\`, text[i+1]) < 0 {
					out.WriteString(text[copied : i+1])
					copied = i
				}
				i++
			}
			if i >= len(text) {
				return fail(start, "this string has no closing %c", c)
			}
			i, open, joins = i+1, true, joins+1
		default:
			end := strings.IndexAny(rest, " \t\n;\"'{}")
			if end < 0 {
				end = len(rest)
			}
			i, open = i+end, true
		}
		switch tokens++; {
		case depth > maxDepth:
			return fail(start, "statements nest more than %d deep", maxDepth)
		case joins > maxJoins:
			return fail(start, "a string has more than %d parts", maxJoins)
		case tokens > maxTokens:
			return fail(start, "the file has more than %d tokens", maxTokens)
		}
	}
	if depth > 0 || open {
		return fail(len(strings.TrimRight(text, "\n")), "the file ends inside a statement; is it cut short?")
	}
	if out.Len() == 0 {
		return text, nil
	}
	return out.String() + text[copied:], nil
}
