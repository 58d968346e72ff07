package snmodel

import (
	"fmt"
	"regexp"
	"strings"
	"time"
)

// FormatTime spells a time as yang:date-and-time, in UTC and with no trailing zeros.
func FormatTime(t time.Time) string { return string(AppendTime(nil, t)) }

// AppendTime appends what [FormatTime] returns.
func AppendTime(dst []byte, t time.Time) []byte { return t.UTC().AppendFormat(dst, time.RFC3339Nano) }

var timeParts = regexp.MustCompile(
	`^(\d{4}-\d\d-\d\d)[Tt ](\d\d:\d\d):(\d\d)([.,]\d+)? ?(?:([Zz])|([+-]\d\d):?(\d\d)?)?$`)

// ParseTime reads every spelling of RFC 3339 and returns the time in UTC: lower-case letters, a
// space for the T, any number of fraction digits, and second 60, which becomes the last nanosecond
// of second 59. It also takes an offset with no colon. A time with no offset is ambiguous, and
// an error.
func ParseTime(text string) (time.Time, error) {
	t, err := time.Parse(time.RFC3339, text)
	if err != nil {
		if t, err = parseRareTime(strings.TrimSpace(text)); err != nil {
			return time.Time{}, fmt.Errorf("%.64q is not an RFC 3339 time such as 2026-01-05T10:00:00Z: %w", text, err)
		}
	}
	t = t.UTC()
	if y := t.Year(); y < 0 || y > 9999 {
		return time.Time{}, fmt.Errorf("%.64q is outside the years 0000 to 9999 in UTC", text)
	}
	return t, nil
}

func parseRareTime(text string) (time.Time, error) {
	m := timeParts.FindStringSubmatch(text)
	if m == nil {
		return time.Time{}, fmt.Errorf("it has another form")
	}
	date, minute, second, fraction, offset := m[1], m[2], m[3], m[4], "Z"
	switch {
	case m[6] != "" && m[7] != "":
		offset = m[6] + ":" + m[7]
	case m[6] != "":
		offset = m[6] + ":00"
	case m[5] == "":
		return time.Time{}, fmt.Errorf("it has no time zone; add Z or an offset")
	}
	if second == "60" {
		second, fraction = "59", ".999999999"
	}
	t, err := time.Parse(time.RFC3339, date+"T"+minute+":"+second+fraction+offset)
	if err != nil {
		return time.Time{}, fmt.Errorf("a field is out of range")
	}
	return t, nil
}
