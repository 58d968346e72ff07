package test

import (
	"bytes"
	"encoding/json"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/fxamacker/cbor/v2"
	gnmipb "github.com/openconfig/gnmi/proto/gnmi"
)

// leafValue is a value as a parser that is not ours finds it. Its path has no modules and no keys.
type leafValue struct{ path, value string }

func withoutModule(name string) string { return name[strings.LastIndexByte(name, ':')+1:] }

// appendLeaves appends the leaves of what encoding/json or fxamacker/cbor has decoded.
func appendLeaves(dst []leafValue, path string, value any) []leafValue {
	switch v := value.(type) {
	case map[string]any:
		for name, member := range v {
			dst = appendLeaves(dst, path+"/"+withoutModule(name), member)
		}
	case map[any]any:
		for name, member := range v {
			dst = appendLeaves(dst, path+"/"+withoutModule(fmt.Sprint(name)), member)
		}
	case []any:
		for _, entry := range v {
			dst = appendLeaves(dst, path, entry)
		}
	case cbor.Tag:
		return appendLeaves(dst, path, v.Content)
	default:
		return append(dst, leafValue{path, fmt.Sprint(v)})
	}
	return dst
}

func jsonLeaves(t *testing.T, path string, text []byte) []leafValue {
	t.Helper()
	var value any
	d := json.NewDecoder(bytes.NewReader(text))
	d.UseNumber()
	ok(t, d.Decode(&value))
	return appendLeaves(nil, path, value)
}

func cborLeaves(t *testing.T, data []byte) []leafValue {
	t.Helper()
	var value any
	ok(t, cbor.Unmarshal(data, &value))
	return appendLeaves(nil, "", value)
}

// xmlLeaves returns the elements that hold no elements.
func xmlLeaves(t *testing.T, text []byte) (leaves []leafValue) {
	t.Helper()
	path, content, isLeaf := "", "", false
	for d := xml.NewDecoder(bytes.NewReader(text)); ; {
		token, err := d.Token()
		if errors.Is(err, io.EOF) {
			return leaves
		}
		ok(t, err)
		switch token := token.(type) {
		case xml.StartElement:
			path, content, isLeaf = path+"/"+token.Name.Local, "", true
		case xml.CharData:
			content += string(token)
		case xml.EndElement:
			if isLeaf {
				leaves = append(leaves, leafValue{path, content})
			}
			path, isLeaf = path[:strings.LastIndexByte(path, '/')], false
		}
	}
}

var envelopePath = regexp.MustCompile(`^(/notification|/envelope(/(notification-)?contents)?)`)

// payloadOf returns the leaves below a message's notification, and the fields of its envelope.
func payloadOf(message []leafValue) (payload []leafValue, fields map[string]string) {
	fields = map[string]string{}
	for _, l := range message {
		if l.path = envelopePath.ReplaceAllString(l.path, ""); strings.Count(l.path, "/") > 1 {
			payload = append(payload, l)
		} else {
			fields[l.path[1:]] = l.value
		}
	}
	return payload, fields
}

// gnmiValues is what gNMI has said.
type gnmiValues struct {
	leaves []leafValue
	// typed has each update as "/m:a/b[k=v]/c uint 1", and each delete as "/m:a/b deleted".
	typed   []string
	entries map[string]bool
	times   []int64
}

func (g *gnmiValues) add(t *testing.T, n *gnmipb.Notification) {
	t.Helper()
	g.times = append(g.times, n.GetTimestamp())
	for _, p := range n.GetDelete() {
		full, _ := g.walk(n.GetPrefix(), p)
		g.typed = append(g.typed, full+" deleted")
	}
	for _, u := range n.GetUpdate() {
		full, path := g.walk(n.GetPrefix(), u.GetPath())
		var kind string
		var value any
		switch v := u.GetVal().GetValue().(type) {
		case *gnmipb.TypedValue_StringVal:
			kind, value = "string", v.StringVal
		case *gnmipb.TypedValue_IntVal:
			kind, value = "int", v.IntVal
		case *gnmipb.TypedValue_UintVal:
			kind, value = "uint", v.UintVal
		case *gnmipb.TypedValue_BoolVal:
			kind, value = "bool", v.BoolVal
		case *gnmipb.TypedValue_DoubleVal:
			kind, value = "double", v.DoubleVal
		case *gnmipb.TypedValue_JsonIetfVal:
			g.typed = append(g.typed, full+" json "+string(v.JsonIetfVal))
			g.leaves = append(g.leaves, jsonLeaves(t, path, v.JsonIetfVal)...)
			continue
		default:
			t.Fatalf("%s has the value %v", full, u.GetVal())
		}
		g.typed = append(g.typed, fmt.Sprint(full, " ", kind, " ", value))
		g.leaves = append(g.leaves, leafValue{path, fmt.Sprint(value)})
	}
}

// walk returns a path in full, and as a leafValue has it. It takes the keys of each list entry as leaves.
func (g *gnmiValues) walk(prefix, below *gnmipb.Path) (full, path string) {
	if g.entries == nil {
		g.entries = map[string]bool{}
	}
	for i, elem := range slices.Concat(prefix.GetElem(), below.GetElem()) {
		full, path = full+"/"+elem.GetName(), path+"/"+withoutModule(elem.GetName())
		for _, key := range slices.Sorted(maps.Keys(elem.GetKey())) {
			if i == 0 && key == "device" {
				continue
			}
			if full += "[" + key + "=" + elem.GetKey()[key] + "]"; !g.entries[full] {
				g.entries[full] = true
				g.leaves = append(g.leaves, leafValue{path + "/" + key, elem.GetKey()[key]})
			}
		}
	}
	return full, path
}

var identity = regexp.MustCompile(`^ietf-[a-z-]+:([a-z-]+)$`)

// missing returns the wanted leaves that got lacks, or has less often. A wanted path that starts with
// "..." is the end of the real one. An identity may have gained its module.
func missing(want, got []leafValue) (lacking []leafValue) {
	got = slices.Clone(got)
	for _, w := range want {
		end, partial := strings.CutPrefix(w.path, "...")
		i := slices.IndexFunc(got, func(g leafValue) bool {
			return (g.path == w.path || partial && strings.HasSuffix(g.path, end)) &&
				(g.value == w.value || identity.ReplaceAllString(g.value, "$1") == w.value)
		})
		if i < 0 {
			lacking = append(lacking, w)
		} else {
			got = slices.Delete(got, i, i+1)
		}
	}
	return lacking
}
