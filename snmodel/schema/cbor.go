package schema

import (
	"encoding/base64"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/yangbridge/yangbridge/snmodel"
)

// takesCBOR reports whether a CBOR token may spell a value of the kind (RFC 9254, section 6).
func (r *reader) takesCBOR(kind snmodel.Type) bool {
	switch r.Token {
	case CBORInteger:
		return r.lenient || snmodel.Int8 <= kind && kind <= snmodel.Uint64 || kind == snmodel.Enumeration && !r.inUnion
	case CBORFraction:
		return r.lenient || kind == snmodel.Decimal64
	case CBORBytes:
		return kind == snmodel.Binary || kind == snmodel.Bits && (r.lenient || !r.inUnion)
	case CBORBits:
		return r.lenient || kind == snmodel.Bits
	case CBOREnumeration:
		return r.lenient || kind == snmodel.Enumeration
	case CBORIdentityref:
		return r.lenient || kind == snmodel.Identityref
	case CBORInstanceIdentifier:
		return r.lenient || kind == snmodel.InstanceIdentifier
	}
	return r.lenient || kind == snmodel.String || kind == snmodel.XPath || isReference(kind)
}

// isReference reports whether a kind's values name something that may have a SID.
func isReference(kind snmodel.Type) bool {
	return kind == snmodel.Identityref || kind == snmodel.InstanceIdentifier
}

// enumNamed returns the name of the enum that has the value. If none has, the digits may be a name.
func (t *Type) enumNamed(value string) string {
	if n, err := strconv.ParseInt(value, 10, 32); err == nil {
		if i := slices.IndexFunc(t.Enums, func(e Enum) bool { return int64(e.Value) == n }); i >= 0 {
			return t.Enums[i].Name
		}
	}
	return value
}

// readBitPositions reads bits that are spelled as [CBORBytes] says.
func (t *Type) readBitPositions(text string) (string, flaw) {
	var names []string
	offset, isSkip, ahead := uint64(0), true, t.Bits
	for part := range strings.SplitSeq(text, ",") {
		if isSkip = !isSkip; isSkip {
			n, err := strconv.ParseUint(part, 10, 32)
			if offset += 8 * n; err != nil || offset > math.MaxUint32 {
				return "", unknownPosition
			}
			continue
		}
		data, err := base64.StdEncoding.DecodeString(part)
		if err != nil {
			return "", malformed
		}
		for i := range 8 * uint64(len(data)) {
			if data[i/8]>>(i%8)&1 == 0 {
				continue
			}
			at := slices.IndexFunc(ahead, func(b Bit) bool { return uint64(b.Position) == offset+i })
			if at < 0 {
				return "", unknownPosition
			}
			names, ahead = append(names, ahead[at].Name), ahead[at+1:]
		}
		offset += 8 * uint64(len(data))
	}
	return strings.Join(names, " "), valid
}
