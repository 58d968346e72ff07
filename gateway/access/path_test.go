package access

import (
	"reflect"
	"regexp"
	"strings"
	"testing"
	"unicode/utf8"
)

// format spells a path with every module, so that parsePath reads it back.
func format(steps []step) string {
	text := "/"
	for i, s := range steps {
		if i > 0 {
			text += "/"
		}
		text += s.module + ":" + s.name
		for _, p := range s.predicates {
			switch {
			case p.isUser:
				text += "[" + p.key + "=$USER]"
			case strings.Contains(p.value, "'"):
				text += "[" + p.key + `="` + p.value + `"]`
			default:
				text += "[" + p.key + "='" + p.value + "']"
			}
		}
	}
	return text
}

// paths gives either the path's full spelling or a part of its error.
var paths = map[string]string{
	"/":                              "/",
	"\n /m:a/b/n:c/d/ \n":            "/m:a/m:b/n:c/n:d",
	`/m:a[ m:k = " x/]" ][j="it's"]`: `/m:a[k=' x/]'][j="it's"]`,
	"/m:a[k=$USER]/b[.='']":          "/m:a[k=$USER]/m:b[.='']",
	"m:a":                            "needs / at character 1",
	"/m:a//b":                        "needs a node's name at character 6",
	"/m:":                            "needs a node's name at character 4",
	"/m:a/*":                         "needs a node's name at character 6",
	"/m:a[1]":                        "needs the name of a key at character 6",
	"/m:a[n:k='x']":                  "needs the name of a key at character 6",
	"/m:a[k]":                        "needs = at character 7",
	"/m:a[k=x]":                      "needs a value in quotes, or $USER, at character 8",
	"/m:a[k='x]":                     "closing quote at character 8",
	"/m:a[k='é' or k='y']":           "needs ] at character 12",
	"/m:a | /m:b":                    "needs / at character 6",
}

func TestParsePath(t *testing.T) {
	for text, want := range paths {
		steps, err := parsePath(text)
		if err == nil && format(steps) != want || err != nil && (want[0] == '/' || !strings.Contains(err.Error(), want)) {
			t.Errorf("%q: got %s and %v, want %s", text, format(steps), err, want)
		}
	}
}

func FuzzParsePath(f *testing.F) {
	for text := range paths {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		steps, err := parsePath(text)
		if err != nil {
			return
		}
		if again, err := parsePath(format(steps)); err != nil || !reflect.DeepEqual(again, steps) {
			t.Errorf("%q became %s, and then %s and %v", text, format(steps), format(again), err)
		}
	})
}

func FuzzGlob(f *testing.F) {
	for _, pattern := range []string{"a", "*", "a*", "*a", "a*a", "a*b*a", "**", "*ab*b"} {
		for _, name := range []string{"", "a", "aa", "ab", "aba", "abb", "ba"} {
			f.Add(pattern, name)
		}
	}
	f.Fuzz(func(t *testing.T, pattern, name string) {
		oracle, err := regexp.Compile("(?s)^" + strings.ReplaceAll(regexp.QuoteMeta(pattern), `\*`, ".*") + "$")
		if err != nil || !utf8.ValidString(name) {
			return
		}
		if got := glob(strings.Split(pattern, "*")).matches(name); got != oracle.MatchString(name) {
			t.Errorf("%q on %q: got %v", pattern, name, got)
		}
	})
}
