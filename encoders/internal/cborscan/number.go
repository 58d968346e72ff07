package cborscan

import (
	"math"
	"math/big"
	"strconv"
	"strings"
)

const (
	// maxBignum is the longest bignum, in bytes. Its digits take quadratic time to find.
	maxBignum = 256
	// maxDigits is the most digits that surely fit maxBignum.
	maxDigits = 2 * maxBignum
	// maxPlaces is the most fraction digits that are written without an exponent.
	maxPlaces = 32

	halfFloat, singleFloat, doubleFloat = 0xf9, 0xfa, 0xfb
)

// Integer returns the decimal digits of an integer.
func (h Head) Integer() string {
	switch {
	case h.Major() == Unsigned:
		return strconv.FormatUint(h.Arg, 10)
	case h.Arg == math.MaxUint64:
		return "-18446744073709551616"
	}
	return "-" + strconv.FormatUint(h.Arg+1, 10)
}

// Float returns the value of a float of any size, and whether the item is one.
func (h Head) Float() (float64, bool) {
	switch h.Initial {
	case doubleFloat:
		return math.Float64frombits(h.Arg), true
	case singleFloat:
		return float64(math.Float32frombits(uint32(h.Arg))), true
	case halfFloat:
		exponent, mantissa := int(h.Arg>>10&0x1f), float64(h.Arg&0x3ff)
		f := math.Ldexp(mantissa+1024, exponent-25)
		switch {
		case exponent == 0:
			f = math.Ldexp(mantissa, -24)
		case exponent == 31 && mantissa == 0:
			f = math.Inf(1)
		case exponent == 31:
			f = math.NaN()
		}
		if h.Arg>>15 != 0 {
			f = -f
		}
		return f, true
	}
	return 0, false
}

// FloatText returns the shortest text that a float's size reads back as the same value. It is a JSON
// number unless the value is NaN or infinite.
func (h Head) FloatText() string {
	f, _ := h.Float()
	format, size := byte('f'), 64
	if abs := math.Abs(f); abs >= 1e21 || abs != 0 && abs < 1e-6 {
		format = 'e'
	}
	if h.Initial == singleFloat {
		size = 32
	}
	return strconv.FormatFloat(f, format, -1, size)
}

// Bignum reads what follows the tag of a bignum, and returns its decimal digits.
func (s *Scanner) Bignum(tag uint64) string {
	h := s.Head()
	if h.Major() != Bytes {
		s.Fail("a bignum (tag %d) must be a byte string", tag)
		return ""
	}
	data := s.Content(h)
	if len(data) > maxBignum {
		s.Fail("the bignum has over %d bytes", maxBignum)
		return ""
	}
	n := new(big.Int).SetBytes([]byte(data))
	if tag == TagNegativeBignum {
		n.Not(n)
	}
	return n.String()
}

// Decimal reads what follows the tag of a decimal fraction, and returns it as a JSON number with the
// same digits.
func (s *Scanner) Decimal() string {
	var parts [2]string
	pair := s.Head()
	ok := pair.Major() == Array
	for i := 0; ok && i < len(parts); i++ {
		if ok = s.More(&pair); !ok {
			break
		}
		switch h := s.Head(); {
		case h.IsInteger():
			parts[i] = h.Integer()
		case i == 1 && h.Major() == Tag && (h.Arg == TagBignum || h.Arg == TagNegativeBignum):
			parts[i] = s.Bignum(h.Arg)
		default:
			ok = false
		}
	}
	if !ok || s.More(&pair) {
		s.Fail("a decimal fraction (tag 4) must be two integers, [exponent, mantissa]")
		return ""
	}
	exponent, err := strconv.Atoi(parts[0])
	if err != nil || exponent >= 0 || exponent < -maxPlaces {
		return parts[1] + "e" + parts[0]
	}
	digits := strings.TrimPrefix(parts[1], "-")
	sign := parts[1][:len(parts[1])-len(digits)]
	digits = strings.Repeat("0", max(0, 1-exponent-len(digits))) + digits
	return sign + digits[:len(digits)+exponent] + "." + digits[len(digits)+exponent:]
}

// AppendNumber appends a JSON number exactly: as an integer if it is written as one, and otherwise
// as a decimal fraction. It appends nothing, and reports false, for one that is too long to read back.
func AppendNumber(dst []byte, number string) ([]byte, bool) {
	mantissa, exponent := number, int64(0)
	e := strings.IndexAny(number, "eE")
	if e >= 0 {
		var err error
		if exponent, err = strconv.ParseInt(number[e+1:], 10, 32); err != nil {
			return dst, false
		}
		mantissa = number[:e]
	}
	if len(mantissa) > maxDigits {
		return dst, false
	}
	whole, fraction, point := strings.Cut(mantissa, ".")
	if point || e >= 0 {
		dst = AppendHead(AppendHead(dst, Tag, TagDecimal), Array, 2)
		dst = appendInt(dst, exponent-int64(len(fraction)))
	}
	return appendDigits(dst, whole, fraction), true
}

func appendInt(dst []byte, n int64) []byte {
	if n < 0 {
		return AppendHead(dst, Negative, uint64(^n))
	}
	return AppendHead(dst, Unsigned, uint64(n))
}

// appendDigits appends the integer that has the digits of whole and then those of fraction.
func appendDigits(dst []byte, whole, fraction string) []byte {
	digits, negative := strings.CutPrefix(whole, "-")
	if n, err := strconv.ParseUint(digits+fraction, 10, 64); err == nil {
		if negative && n > 0 {
			return AppendHead(dst, Negative, n-1)
		}
		return AppendHead(dst, Unsigned, n)
	}
	n, _ := new(big.Int).SetString(whole+fraction, 10)
	tag := uint64(TagBignum)
	if negative {
		n, tag = n.Not(n), TagNegativeBignum
	}
	data := n.Bytes()
	return append(AppendHead(AppendHead(dst, Tag, tag), Bytes, uint64(len(data))), data...)
}
