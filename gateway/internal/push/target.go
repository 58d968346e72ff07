package push

import (
	"errors"
	"fmt"
	"net/url"
	"strings"
)

// maxSteps bounds the depth of a target, and maxKeys the keys of each step.
const maxSteps, maxKeys = 256, 32

// segment is a step of a target, as it was written.
type segment struct {
	module, name string
	// values are those of its keys, or that of a leaf-list's entry. names has their names, if given.
	names, values []string
}

// parseTarget reads the resource identifier of RFC 8040 section 3.5.3, with or without modules, and
// instance-identifiers, with or without quotes around their keys.
func parseTarget(text string) (segments []segment, err error) {
	rest := strings.TrimPrefix(strings.TrimSpace(text), "/")
	for rest != "" {
		end := strings.IndexAny(rest, "/=[")
		if end < 0 {
			end = len(rest)
		}
		s := segment{name: unescape(rest[:end])}
		if module, name, ok := strings.Cut(s.name, ":"); ok {
			s.module, s.name = module, name
		}
		if s.name == "" || strings.ContainsAny(s.name, "]:'\" ") {
			return nil, fmt.Errorf("step %d has no valid name", len(segments)+1)
		}
		if rest = rest[end:]; strings.HasPrefix(rest, "=") {
			var keys string
			keys, rest, _ = strings.Cut(rest[1:], "/")
			for value := range strings.SplitSeq(keys, ",") {
				s.values = append(s.values, unescape(value))
			}
		} else if rest, err = s.predicates(rest); err != nil {
			return nil, fmt.Errorf("step %d: %w", len(segments)+1, err)
		}
		if len(s.values) > maxKeys {
			return nil, fmt.Errorf("step %d has more than %d keys", len(segments)+1, maxKeys)
		}
		if segments = append(segments, s); len(segments) > maxSteps {
			return nil, fmt.Errorf("it has more than %d steps", maxSteps)
		}
	}
	return segments, nil
}

// unescape takes text with a stray "%" as it is.
func unescape(text string) string {
	if plain, err := url.PathUnescape(text); err == nil {
		return plain
	}
	return text
}

// predicates reads any number of [name=value], and returns what follows their step.
func (s *segment) predicates(text string) (rest string, err error) {
	for strings.HasPrefix(text, "[") {
		name, after, ok := strings.Cut(text[1:], "=")
		if name = strings.TrimSpace(name[strings.IndexByte(name, ':')+1:]); !ok || name == "" || strings.ContainsAny(name, "[]/") {
			return "", errors.New("a predicate is not of the form [key=value]")
		}
		var value string
		if value, text, ok = cutValue(after); !ok {
			return "", errors.New(`a predicate lacks its closing quote or "]"`)
		}
		s.names, s.values = append(s.names, name), append(s.values, value)
	}
	if rest, ok := strings.CutPrefix(text, "/"); ok || text == "" {
		return rest, nil
	}
	return "", errors.New(`a predicate is followed by neither "/" nor "["`)
}

// cutValue returns the value of a predicate, and what follows its "]".
func cutValue(text string) (value, rest string, ok bool) {
	if quoted := strings.TrimLeft(text, " "); strings.HasPrefix(quoted, "'") || strings.HasPrefix(quoted, `"`) {
		value, rest, _ = strings.Cut(quoted[1:], quoted[:1])
		rest, ok = strings.CutPrefix(strings.TrimLeft(rest, " "), "]")
		return value, rest, ok
	}
	for i := range len(text) {
		if text[i] == ']' && (i+1 == len(text) || text[i+1] == '/' || text[i+1] == '[') {
			return text[:i], text[i+1:], true
		}
	}
	return "", "", false
}
