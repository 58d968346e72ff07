package encode

import (
	"encoding/binary"
	"math"
	"slices"
	"strconv"
	"strings"

	gnmipb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/yangbridge/yangbridge/encoders"
	"github.com/yangbridge/yangbridge/gnmi/internal/paths"
	"github.com/yangbridge/yangbridge/snmodel"
)

// Style is what a request and the server say of the shape of responses.
type Style struct {
	Encoding gnmipb.Encoding
	Strict   bool
	Target   paths.Target
	// Narrowing is applied by a [State], and not by [Events].
	paths.Narrowing
}

func (s *Style) isJSON() bool {
	return s.Encoding == gnmipb.Encoding_JSON || s.Encoding == gnmipb.Encoding_JSON_IETF
}

// scalarsOnly reports whether JSON is to be avoided wherever gNMI has another way.
func (s *Style) scalarsOnly() bool { return s.Strict && s.Encoding == gnmipb.Encoding_PROTO }

// textTag returns the field of TypedValue that holds JSON or, for ASCII and BYTES, any text.
func (s *Style) textTag() byte {
	switch s.Encoding {
	case gnmipb.Encoding_JSON:
		return jsonVal
	case gnmipb.Encoding_ASCII:
		return asciiVal
	case gnmipb.Encoding_BYTES:
		return bytesVal
	}
	return jsonIETFVal
}

// value is the content of one update: a node, or the entries of a list or leaf-list.
type value struct {
	nodes []snmodel.Node
	array bool
}

func valueOf(entries []snmodel.Node) value {
	kind := entries[0].Kind
	return value{entries, len(entries) > 1 || kind == snmodel.List || kind == snmodel.LeafList}
}

func (v value) appendJSON(dst []byte) []byte {
	if v.array {
		return encoders.AppendJSONArray(dst, v.nodes)
	}
	return encoders.AppendJSONValue(dst, &v.nodes[0])
}

func (v value) allScalars() bool {
	return !slices.ContainsFunc(v.nodes, func(n snmodel.Node) bool { return n.Type == snmodel.NoValue })
}

// appendValue appends the one field of a TypedValue.
func (s *Style) appendValue(dst []byte, v value) []byte {
	n := &v.nodes[0]
	switch {
	case v.array && s.scalarsOnly() && v.allScalars():
		return appendScalarArray(dst, v.nodes)
	case s.isJSON(), v.array, n.Type == snmodel.NoValue && len(n.Children) > 0:
		dst, start := begin(dst, s.textTag())
		return end(v.appendJSON(dst), start)
	case s.Encoding == gnmipb.Encoding_PROTO:
		return appendScalar(dst, n)
	case n.Type == snmodel.Empty, n.Type == snmodel.NoValue:
		return s.appendTrue(dst)
	case n.Type == snmodel.Null:
		return s.appendText(dst, "null")
	}
	return s.appendText(dst, n.Value)
}

// appendUint appends the field of a TypedValue for a uint64.
func (s *Style) appendUint(dst []byte, n uint64) []byte {
	if s.Encoding == gnmipb.Encoding_PROTO {
		return protowire.AppendVarint(append(dst, uintVal), n)
	}
	dst, start := begin(dst, s.textTag())
	if s.isJSON() { // RFC 7951 section 6.1
		return end(append(strconv.AppendUint(append(dst, '"'), n, 10), '"'), start)
	}
	return end(strconv.AppendUint(dst, n, 10), start)
}

// appendText appends the field of a TypedValue for a string.
func (s *Style) appendText(dst []byte, text string) []byte {
	switch {
	case s.Encoding == gnmipb.Encoding_PROTO:
		return appendString(dst, stringVal, text)
	case s.isJSON():
		dst, start := begin(dst, s.textTag())
		return end(encoders.AppendJSONString(dst, text), start)
	}
	return appendString(dst, s.textTag(), text)
}

// appendTrue appends the field of a TypedValue for the boolean true.
func (s *Style) appendTrue(dst []byte) []byte {
	if s.Encoding == gnmipb.Encoding_PROTO {
		return append(dst, boolVal, 1)
	}
	return appendString(dst, s.textTag(), "true")
}

func appendScalarArray(dst []byte, entries []snmodel.Node) []byte {
	dst, array := begin(dst, leaflistVal)
	for i := range entries {
		var element int
		dst, element = begin(dst, arrayElement)
		dst = end(appendScalar(dst, &entries[i]), element)
	}
	return end(dst, array)
}

// appendScalar appends a typed scalar. Text that its type cannot hold stays text.
func appendScalar(dst []byte, n *snmodel.Node) []byte {
	ok := false
	switch n.Type {
	case snmodel.Empty, snmodel.NoValue:
		return append(dst, boolVal, 1)
	case snmodel.Null: // as JSON, Telegraf would drop it and gnmic would show true
		return appendString(dst, stringVal, "null")
	case snmodel.Boolean:
		if n.Value == "true" || n.Value == "false" {
			return append(dst, boolVal, byte(protowire.EncodeBool(n.Value == "true")))
		}
	case snmodel.Int8, snmodel.Int16, snmodel.Int32, snmodel.Int64:
		dst, ok = tryInt(dst, n.Value)
	case snmodel.Uint8, snmodel.Uint16, snmodel.Uint32, snmodel.Uint64:
		dst, ok = tryUint(dst, n.Value)
	case snmodel.Decimal64:
		dst, ok = tryDouble(dst, n.Value)
	case snmodel.Number:
		if strings.ContainsAny(n.Value, ".eE") {
			dst, ok = tryDouble(dst, n.Value)
		} else if dst, ok = tryInt(dst, n.Value); !ok {
			dst, ok = tryUint(dst, n.Value)
		}
	}
	if ok {
		return dst
	}
	return appendString(dst, stringVal, n.Value)
}

func tryInt(dst []byte, text string) ([]byte, bool) {
	i, err := strconv.ParseInt(text, 10, 64)
	if err != nil {
		return dst, false
	}
	return protowire.AppendVarint(append(dst, intVal), uint64(i)), true
}

func tryUint(dst []byte, text string) ([]byte, bool) {
	u, ok := shortNumber(text)
	if !ok {
		var err error
		if u, err = strconv.ParseUint(text, 10, 64); err != nil {
			return dst, false
		}
	}
	return binary.AppendUvarint(append(dst, uintVal), u), true
}

// shortNumber reads up to 19 digits, which cannot overflow.
func shortNumber(text string) (n uint64, ok bool) {
	for i := range len(text) {
		digit := text[i] - '0'
		if digit > 9 {
			return 0, false
		}
		n = n*10 + uint64(digit)
	}
	return n, len(text) > 0 && len(text) < 20
}

func tryDouble(dst []byte, text string) ([]byte, bool) {
	f, err := strconv.ParseFloat(text, 64)
	if err != nil {
		return dst, false
	}
	return protowire.AppendFixed64(append(dst, doubleVal), math.Float64bits(f)), true
}
