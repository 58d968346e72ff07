// Package xsd translates the regular expressions of XML Schema (part 2, appendix F), which YANG
// patterns use, to Go's.
package xsd

import (
	"errors"
	"fmt"
	"regexp"
	"regexp/syntax"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Limits on the work and memory that one pattern may cost.
const (
	maxLength       = 32 << 10
	maxTranslation  = 1 << 20
	maxDepth        = 64
	maxInstructions = 50_000
)

// Compile returns a regular expression that matches the same whole strings as the pattern. It
// refuses one whose program would be very large.
func Compile(pattern string) (*regexp.Regexp, error) {
	translation, err := Translate(pattern)
	if err != nil {
		return nil, err
	}
	tree, err := syntax.Parse(translation, syntax.Perl)
	if err != nil {
		return nil, err
	}
	if instructions(tree) > maxInstructions {
		return nil, errors.New("the pattern repeats too much")
	}
	return regexp.Compile(translation)
}

// Translate returns the pattern in Go's syntax, anchored at both ends. Go may still refuse the
// result, as it does a count above 1000 or a range that runs backwards.
//
// XML Schema has no anchors, but many modules are written as if it had. So in a pattern that starts
// with ^, each ^ that starts a branch and each $ that ends one also matches nothing.
func Translate(pattern string) (string, error) {
	if len(pattern) > maxLength || !utf8.ValidString(pattern) {
		return "", errors.New("the pattern is too long or not UTF-8")
	}
	t := translator{rest: pattern, anchors: strings.HasPrefix(strings.TrimLeft(pattern, "("), "^")}
	if err := t.branches(0); err != nil {
		return "", err
	}
	if t.rest != "" {
		return "", errors.New("a ) has no (")
	}
	return `^(?:` + t.out.String() + `)$`, nil
}

// instructions estimates the size of the compiled program.
func instructions(re *syntax.Regexp) int {
	n := 1
	if re.Op == syntax.OpLiteral {
		n = len(re.Rune)
	}
	for _, sub := range re.Sub {
		n += instructions(sub)
	}
	if re.Op == syntax.OpRepeat {
		n *= max(1, re.Min, re.Max)
	}
	return n
}

type translator struct {
	rest    string
	out     strings.Builder
	anchors bool
}

func (t *translator) take(prefix string) (ok bool) {
	t.rest, ok = strings.CutPrefix(t.rest, prefix)
	return ok
}

func (t *translator) next() rune {
	c, size := utf8.DecodeRuneInString(t.rest)
	t.rest = t.rest[size:]
	return c
}

func (t *translator) atBranchEnd() bool {
	return t.rest == "" || t.rest[0] == '|' || t.rest[0] == ')'
}

var quantifier = regexp.MustCompile(`^(?:[?*+]|\{0*(\d+)(?:(,)(?:0*(\d+))?)?\})`)

// branches translates up to a ) or the end.
func (t *translator) branches(depth int) error {
	if depth > maxDepth {
		return errors.New("the pattern nests too deeply")
	}
	for {
		if t.anchors && t.take("^") {
			t.out.WriteString(`\^?`)
		}
		for !t.atBranchEnd() {
			if err := t.atom(depth); err != nil {
				return err
			}
			if t.out.Len() > maxTranslation {
				return errors.New("the pattern is too large")
			}
			if m := quantifier.FindStringSubmatch(t.rest); m != nil {
				if t.take(m[0]); m[1] != "" {
					m[0] = "{" + m[1] + m[2] + m[3] + "}"
				}
				t.out.WriteString(m[0])
			}
		}
		if !t.take("|") {
			return nil
		}
		t.out.WriteByte('|')
	}
}

func (t *translator) atom(depth int) error {
	switch c := t.next(); {
	case c == '(':
		t.out.WriteString("(?:")
		if err := t.branches(depth + 1); err != nil {
			return err
		}
		if !t.take(")") {
			return errors.New("a ( has no )")
		}
		t.out.WriteByte(')')
	case c == '[':
		class, err := t.class(depth)
		t.out.WriteString(class)
		return err
	case c == '\\':
		items, _, err := t.escape()
		t.out.WriteString("[" + items + "]")
		return err
	case c == '.':
		t.out.WriteString(`[^\n\r]`)
	case c == '?' || c == '*' || c == '+':
		return fmt.Errorf("%c has nothing to repeat", c)
	case c == '$' && t.anchors && t.atBranchEnd():
		t.out.WriteString(`\$?`)
	default:
		t.out.WriteString(literal(c))
	}
	return nil
}

// class translates what follows a [, through its ].
func (t *translator) class(depth int) (string, error) {
	if depth > maxDepth {
		return "", errors.New("the pattern nests too deeply")
	}
	var out strings.Builder
	if out.WriteByte('['); t.take("^") {
		out.WriteByte('^')
	}
	for first := true; ; first = false {
		switch {
		case t.rest == "" || first && t.rest[0] == ']':
			return "", errors.New("a character class is empty or has no ]")
		case out.Len() > maxTranslation:
			return "", errors.New("the pattern is too large")
		case t.take("]"):
			return out.String() + "]", nil
		case !first && t.take("-["):
			minus, err := t.class(depth + 1)
			if err != nil {
				return "", err
			}
			if !t.take("]") {
				return "", errors.New("a subtraction does not end its class")
			}
			return subtract(out.String()+"]", minus)
		}
		items, single, err := t.classItem()
		if err != nil {
			return "", err
		}
		out.WriteString(items)
		if single && len(t.rest) > 1 && t.rest[1] != '[' && t.rest[1] != ']' && t.take("-") {
			if items, single, err = t.classItem(); err != nil || !single {
				return "", errors.New("a range does not end with a character")
			}
			out.WriteString("-" + items)
		}
	}
}

func (t *translator) classItem() (items string, single bool, err error) {
	if t.take(`\`) {
		return t.escape()
	}
	return literal(t.next()), true, nil
}

// The name characters of XML 1.0, fifth edition.
const (
	nameStart = `:A-Z_a-z\xC0-\xD6\xD8-\xF6\xF8-\x{2FF}\x{370}-\x{37D}\x{37F}-\x{1FFF}\x{200C}\x{200D}` +
		`\x{2070}-\x{218F}\x{2C00}-\x{2FEF}\x{3001}-\x{D7FF}\x{F900}-\x{FDCF}\x{FDF0}-\x{FFFD}\x{10000}-\x{EFFFF}`
	nameChar = nameStart + `\-.0-9\xB7\x{300}-\x{36F}\x{203F}\x{2040}`
)

var multiCharacter = map[rune]string{
	'd': `\p{Nd}`, 's': `\t\n\r\x20`, 'w': `\p{L}\p{M}\p{N}\p{S}`, 'i': nameStart, 'c': nameChar,
}

var blocks = map[string]string{
	"IsBasicLatin":        `\x00-\x7F`,
	"IsLatin-1Supplement": `\x80-\xFF`,
	"IsLatinExtended-A":   `\x{100}-\x{17F}`,
	"IsLatinExtended-B":   `\x{180}-\x{24F}`,
	"IsGreek":             `\x{370}-\x{3FF}`,
	"IsCyrillic":          `\x{400}-\x{4FF}`,
}

// escape translates what follows a backslash to the inside of a character class.
func (t *translator) escape() (items string, single bool, err error) {
	if t.rest == "" {
		return "", false, errors.New("the pattern ends with a backslash")
	}
	c := t.next()
	switch {
	case c == 'n' || c == 'r' || c == 't':
		return `\` + string(c), true, nil
	case c >= utf8.RuneSelf:
	case !unicode.IsLetter(c) && !unicode.IsDigit(c):
		return literal(c), true, nil
	case c == 'p' || c == 'P':
		name, rest, closed := strings.Cut(t.rest, "}")
		name, opened := strings.CutPrefix(name, "{")
		if opened && closed && unicode.Categories[name] != nil {
			t.rest = rest
			return `\` + string(c) + "{" + name + "}", false, nil
		}
		if opened && closed {
			t.rest, items = rest, blocks[name]
		}
	default:
		items = multiCharacter[unicode.ToLower(c)]
	}
	if items == "" {
		return "", false, fmt.Errorf("the escape that starts with %q is not known", `\`+string(c))
	}
	if unicode.IsUpper(c) {
		ranges, err := classRanges("[^" + items + "]")
		return spell(ranges), false, err
	}
	return items, false, nil
}

// subtract returns the class of the characters in class a that are not in class b.
func subtract(a, b string) (string, error) {
	in, err := classRanges(a)
	if err != nil {
		return "", err
	}
	out, err := classRanges(b)
	if err != nil {
		return "", err
	}
	return "[^" + spell(complement(in)) + spell(out) + "]", nil
}

// classRanges returns the ends of a class's ranges, in ascending pairs.
func classRanges(class string) ([]rune, error) {
	re, err := syntax.Parse(class, syntax.Perl)
	if err != nil {
		return nil, err
	}
	switch re.Op {
	case syntax.OpAnyChar:
		return []rune{0, unicode.MaxRune}, nil
	case syntax.OpAnyCharNotNL:
		return complement([]rune{'\n', '\n'}), nil
	case syntax.OpLiteral:
		c := re.Rune[0]
		if re.Flags&syntax.FoldCase != 0 { // the parser's form of a class such as [Aa]
			low, high := min(c, unicode.SimpleFold(c)), max(c, unicode.SimpleFold(c))
			return []rune{low, low, high, high}, nil
		}
		return []rune{c, c}, nil
	}
	return re.Rune, nil
}

func complement(ranges []rune) []rune {
	var out []rune
	next := rune(0)
	for i := 0; i < len(ranges); i += 2 {
		if next < ranges[i] {
			out = append(out, next, ranges[i]-1)
		}
		next = ranges[i+1] + 1
	}
	if next <= unicode.MaxRune {
		out = append(out, next, unicode.MaxRune)
	}
	return out
}

// spell writes ranges as the inside of a class.
func spell(ranges []rune) string {
	if len(ranges) == 0 {
		return `\P{Any}`
	}
	var out strings.Builder
	for i := 0; i < len(ranges); i += 2 {
		out.WriteString(literal(ranges[i]) + "-" + literal(ranges[i+1]))
	}
	return out.String()
}

func literal(c rune) string {
	if c < utf8.RuneSelf && (unicode.IsLetter(c) || unicode.IsDigit(c)) {
		return string(c)
	}
	return fmt.Sprintf(`\x{%X}`, c)
}
