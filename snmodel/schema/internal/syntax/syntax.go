// Package syntax turns the text of a YANG file into a compact tree of statements. It checks what
// can be checked of each statement alone.
package syntax

import (
	"fmt"
	"iter"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/openconfig/goyang/pkg/yang"
)

// Statement is a YANG statement. Its strings share no memory with the file's text.
type Statement struct {
	Keyword string // "prefix:name" for an extension, whose substatements are dropped
	Arg     string
	Line    int
	Parent  *Statement
	Subs    []*Statement
	file    *string
}

// Error is a fault at a place in a file.
type Error struct {
	File  string
	Line  int
	Cause string
}

func (e *Error) Error() string { return fmt.Sprintf("line %d: %s", e.Line, e.Cause) }

func errorf(file string, line int, format string, args ...any) error {
	return &Error{File: file, Line: line, Cause: fmt.Sprintf(format, args...)}
}

// Errorf returns an [*Error] at the statement.
func (s *Statement) Errorf(format string, args ...any) error {
	return errorf(*s.file, s.Line, format, args...)
}

// String names the statement for a message.
func (s *Statement) String() string { return fmt.Sprintf("%s %.120q", s.Keyword, s.Arg) }

// Sub returns the first substatement with the keyword, or nil.
func (s *Statement) Sub(keyword string) *Statement {
	for _, sub := range s.Subs {
		if sub.Keyword == keyword {
			return sub
		}
	}
	return nil
}

// ArgOf returns the argument of [Statement.Sub], or "".
func (s *Statement) ArgOf(keyword string) string {
	if sub := s.Sub(keyword); sub != nil {
		return sub.Arg
	}
	return ""
}

// All yields the substatements with the keyword.
func (s *Statement) All(keyword string) iter.Seq[*Statement] {
	return func(yield func(*Statement) bool) {
		for _, sub := range s.Subs {
			if sub.Keyword == keyword && !yield(sub) {
				return
			}
		}
	}
}

var goyangError = regexp.MustCompile(`^(?:f: ?(\d+):\d+:|f:)?\s*(.*)`)

// Parse returns the module or submodule statement of a file. An error is an [*Error].
// Documentation is dropped, except the descriptions of notifications.
func Parse(name, text string) (*Statement, error) {
	if len(text) > MaxBytes {
		return nil, errorf(name, 1, "the file is larger than %d MiB", MaxBytes>>20)
	}
	text, err := guard(name, Decode(text))
	if err != nil {
		return nil, err
	}
	top, err := yang.Parse(text, "f")
	if err != nil {
		m := goyangError.FindStringSubmatch(err.Error())
		line, _ := strconv.Atoi(m[1])
		return nil, errorf(name, max(line, 1), "this is not YANG syntax: %.160q", m[2])
	}
	switch {
	case len(top) == 0:
		return nil, errorf(name, 1, "the file is empty")
	case top[0].Keyword != "module" && top[0].Keyword != "submodule":
		return nil, errorf(name, lineOf(top[0]), "expected module or submodule, not %.40q", top[0].Keyword)
	case len(top) > 1:
		return nil, errorf(name, lineOf(top[1]), "%.40q follows the end of the module", top[1].Keyword)
	}
	c := converter{file: &name, strings: map[string]string{}}
	return c.convert(top[0], nil)
}

var moduleName = regexp.MustCompile(`(?m)^\s*(?:sub)?module\s+["']?([A-Za-z_][\w.-]{0,254})`)

// GuessName returns what looks like the module's name in text that does not parse, or "".
func GuessName(text string) string {
	if m := moduleName.FindStringSubmatch(Decode(text[:min(len(text), 64<<10)])); m != nil {
		return strings.Clone(m[1])
	}
	return ""
}

// lineOf reads the line from "f:line:column", which is all that goyang tells.
func lineOf(s *yang.Statement) int {
	text, _, _ := strings.Cut(strings.TrimPrefix(s.Location(), "f:"), ":")
	line, _ := strconv.Atoi(text)
	return line
}

type converter struct {
	file    *string
	strings map[string]string
}

func (c *converter) intern(text string) string {
	kept, ok := c.strings[text]
	if !ok {
		kept = strings.Clone(text)
		c.strings[kept] = kept
	}
	return kept
}

func (c *converter) convert(from *yang.Statement, parent *Statement) (*Statement, error) {
	s := &Statement{Keyword: c.intern(from.Keyword), Line: lineOf(from), Parent: parent, file: c.file}
	if strings.Contains(s.Keyword, ":") {
		return s, nil
	}
	s.Arg = c.intern(from.Argument)
	rule, ok := grammar[s.Keyword]
	switch {
	case !ok:
		return nil, s.Errorf("%.40q is not a YANG statement", s.Keyword)
	case rule.valid != nil && !rule.valid(s.Arg):
		return nil, s.Errorf("%s: expected %s", s, rule.expected)
	case parent != nil && rule.within != nil && !slices.Contains(rule.within, parent.Keyword):
		return nil, s.Errorf("%s cannot be inside %s", s, parent)
	}
	for _, sub := range from.SubStatements() {
		if sub.Keyword == "reference" || sub.Keyword == "contact" || sub.Keyword == "description" && s.Keyword != "notification" {
			continue
		}
		converted, err := c.convert(sub, s)
		if err != nil {
			return nil, err
		}
		s.Subs = append(s.Subs, converted)
	}
	for _, keyword := range rule.needs {
		if s.Sub(keyword) == nil {
			return nil, s.Errorf("%s has no %s statement", s, keyword)
		}
	}
	return s, nil
}
