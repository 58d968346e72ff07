package xsd_test

import (
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/yangbridge/yangbridge/snmodel/internal/xsd"
)

func TestMatcherAgreesWithRegexp(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	pick := func(choices ...string) string { return choices[random.IntN(len(choices))] }
	var pattern func(depth int) string
	pattern = func(depth int) (text string) {
		for range random.IntN(4) {
			atom := pick("a", "b", ".", `\d`, `\w`, "[aA]", "[^a]", "[a-c-[b]]", "é", `\n`)
			if depth > 0 && random.IntN(3) == 0 {
				atom = "(" + pattern(depth-1) + "|" + pattern(depth-1) + ")"
			}
			text += atom + pick("", "", "?", "*", "+", "{0,2}", "{2}")
		}
		return text
	}
	matches := 0
	for range 500 {
		p := pattern(2)
		m, err := xsd.NewMatcher(p)
		if err != nil {
			t.Fatalf("%s: %v", p, err)
		}
		for range 100 {
			text := ""
			for range random.IntN(6) {
				text += pick("a", "a", "a", "b", "b", "c", "A", "1", "\n", "é")
			}
			want := m.Regexp().MatchString(text)
			if m.Match(text) != want {
				t.Fatalf("%s on %q: want %t", p, text, want)
			}
			if want {
				matches++
			}
		}
	}
	if matches < 2000 {
		t.Errorf("only %d texts matched", matches)
	}
}

func TestMatcherTakesAPatternWithAnExponentialAutomaton(t *testing.T) {
	m, err := xsd.NewMatcher(`[ab]*a[ab]{60}`)
	if err != nil {
		t.Fatal(err)
	}
	if tail := strings.Repeat("b", 60); !m.Match("ba"+tail) || m.Match("ab"+tail) {
		t.Error("wrong answer")
	}
}
