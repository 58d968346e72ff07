package client

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/yangbridge/yangbridge/snmodel"
)

// ParseSince reads an RFC 3339 time, or a duration that counts back from now.
func ParseSince(text string, now time.Time) (time.Time, error) {
	d, ok := parseDuration(text)
	if !ok {
		return parseTime(text)
	}
	return now.Add(-d.Abs()), nil
}

// ParseUntil reads an RFC 3339 time, "now", or a duration that counts on from now, or back if it is
// negative.
func ParseUntil(text string, now time.Time) (time.Time, error) {
	d, ok := parseDuration(text)
	if !ok && text != "now" {
		return parseTime(text)
	}
	return now.Add(d), nil
}

var startsWithDate = regexp.MustCompile(`^\d{4}-`)

func parseTime(text string) (time.Time, error) {
	if !startsWithDate.MatchString(text) {
		return time.Time{}, fmt.Errorf("%.64q is neither a duration such as 10m or 7d nor a time such as 2026-01-05T10:00:00Z", text)
	}
	t, err := snmodel.ParseTime(text)
	if first := (time.Time{}).Add(1); err == nil && t.Before(first) {
		t = first // the zero Time means "not set", and a protobuf Timestamp cannot be earlier
	}
	return t, err
}

var withDays = regexp.MustCompile(`^([+-]?)(\d+(?:\.\d+)?)d(\d.*)?$`)

// parseDuration is [time.ParseDuration] with the unit d, for 24 hours, in front.
func parseDuration(text string) (time.Duration, bool) {
	m := withDays.FindStringSubmatch(text)
	if m == nil {
		d, err := time.ParseDuration(text)
		return d, err == nil
	}
	days, err := strconv.ParseFloat(m[2], 64)
	if err != nil {
		return 0, false
	}
	d, err := time.ParseDuration(m[1] + strconv.FormatFloat(days*24, 'f', -1, 64) + "h" + m[3])
	return d, err == nil
}

// ParsePeriod reads a duration that is a whole number of centiseconds, YANG-Push's unit.
func ParsePeriod(text string) (snmodel.Centiseconds, error) {
	unit := snmodel.Centiseconds(1).Duration()
	d, ok := parseDuration(text)
	if !ok || d < 0 || d%unit != 0 || d/unit > math.MaxUint32 {
		return 0, errors.New("give a duration such as 500ms or 10s, in steps of 10ms and up to 497d")
	}
	return snmodel.Centiseconds(d / unit), nil
}

// ParseID reads the id of a subscription.
func ParseID(text string) (uint32, error) {
	id, err := strconv.ParseUint(text, 10, 32)
	if err != nil {
		return 0, fmt.Errorf(`%.64q is not a subscription's id, a number up to %d that "yangbridge status" shows`, text, uint32(math.MaxUint32))
	}
	return uint32(id), nil
}

// ReadSubtree returns the subtree filter in a file.
func ReadSubtree(name string) (string, error) {
	text, err := readText("--subtree", name)
	if err != nil {
		return "", err
	}
	if strings.TrimSpace(string(text)) == "" { // it would pass everything
		return "", fmt.Errorf("--subtree: %s is empty", name)
	}
	return string(text), nil
}
