package snmodel

import (
	"strings"
	"testing"
)

var timeSpellings = map[string]string{
	"2026-01-05T10:00:00Z":              "2026-01-05T10:00:00Z",
	"2026-01-05t10:00:00z":              "2026-01-05T10:00:00Z",
	"2026-01-05 10:00:00-00:00":         "2026-01-05T10:00:00Z",
	"2026-01-05T11:30:00.500+01:30":     "2026-01-05T10:00:00.5Z",
	"2026-01-05T11:00:00+0100":          "2026-01-05T10:00:00Z",
	"2026-01-05T10:00:00.123456789123Z": "2026-01-05T10:00:00.123456789Z",
	"2016-12-31T23:59:60Z":              "2016-12-31T23:59:59.999999999Z",
}

func TestParseTime(t *testing.T) {
	for text, want := range timeSpellings {
		if got, err := ParseTime(text); err != nil || FormatTime(got) != want {
			t.Errorf("%q gave %v, %v; want %s", text, got, err, want)
		}
	}
	for text, want := range map[string]string{
		"2026-01-05T10:00:00":       "no time zone",
		"2026-02-30T10:00:00Z":      "out of range",
		"05/01/2026":                "another form",
		"0000-01-01T00:00:00+01:00": "outside the years",
	} {
		if _, err := ParseTime(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want an error with %q", text, err, want)
		}
	}
}

func FuzzParseTime(f *testing.F) {
	for text := range timeSpellings {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		parsed, err := ParseTime(text)
		if err != nil {
			return
		}
		if again, err := ParseTime(FormatTime(parsed)); err != nil || !again.Equal(parsed) {
			t.Fatalf("%q gave %v, which comes back as %v, %v", text, parsed, again, err)
		}
	})
}
