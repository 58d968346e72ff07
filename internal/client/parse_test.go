package client

import (
	"strings"
	"testing"
	"time"

	"github.com/yangbridge/yangbridge/snmodel"
)

var now = time.Date(2026, 1, 10, 12, 0, 0, 0, time.UTC)

func TestTimes(t *testing.T) {
	for _, c := range []struct{ text, since, until string }{
		{"10m", "2026-01-10T11:50:00Z", "2026-01-10T12:10:00Z"},
		{"-10m", "2026-01-10T11:50:00Z", "2026-01-10T11:50:00Z"},
		{"7d", "2026-01-03T12:00:00Z", "2026-01-17T12:00:00Z"},
		{"1.5d", "2026-01-09T00:00:00Z", "2026-01-12T00:00:00Z"},
		{"-1d2h30m", "2026-01-09T09:30:00Z", "2026-01-09T09:30:00Z"},
		{"now", "", "2026-01-10T12:00:00Z"},
		{"2026-01-05 11:00:00+01:00", "2026-01-05T10:00:00Z", "2026-01-05T10:00:00Z"},
		{"0001-01-01T00:00:00Z", "0001-01-01T00:00:00.000000001Z", "0001-01-01T00:00:00.000000001Z"},
		{"10", "", ""},
		{"1d2", "", ""},
		{"9999999d", "", ""},
		{"2026-01-05", "", ""},
		{"", "", ""},
	} {
		show := func(t time.Time, err error) string {
			if err != nil {
				return ""
			}
			return snmodel.FormatTime(t)
		}
		if since, until := show(ParseSince(c.text, now)), show(ParseUntil(c.text, now)); since != c.since || until != c.until {
			t.Errorf("%q: since %q and until %q, want %q and %q", c.text, since, until, c.since, c.until)
		}
	}
}

func TestAddresses(t *testing.T) {
	for address, want := range map[string]string{
		"localhost": "localhost 9339", ":9400": "127.0.0.1 9400", "::1": "::1 9339", "[::1]": "::1 9339", "[::1]:1": "::1 1",
		"gw.example:443": "gw.example 443", "9339": " ", "": " ", "http://gw:9339": " ", "gw:70000": " ", "gw:": " ", "ops@gw": " ",
	} {
		if host, port, err := splitAddress(address); host+" "+port != want || (err != nil) != (want == " ") {
			t.Errorf("%q: %q %q, %v; want %q", address, host, port, err, want)
		}
	}
}

func FuzzFlagValues(f *testing.F) {
	for _, seed := range []string{"7d", "-1.5d3h", "2026-01-05T10:00:00Z", "[::1]:9339"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if since, err := ParseSince(text, now); err == nil && (since.IsZero() || !startsWithDate.MatchString(text) && since.After(now)) {
			t.Errorf("--since %q is %v", text, since)
		}
		if until, err := ParseUntil(text, now); err == nil && until.IsZero() {
			t.Errorf("--until %q is not set", text)
		}
		if host, port, err := splitAddress(text); err == nil && (host == "" || port == "" || strings.Trim(port, "0123456789") != "") {
			t.Errorf("the address %q is %q and %q", text, host, port)
		}
	})
}
