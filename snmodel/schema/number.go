package schema

import (
	"math/bits"
	"strconv"
	"strings"
)

// readNumber reads an integer or a decimal64. With anyNotation it takes all that JSON may write
// for the same number, such as 1e3 and 5.0.
func (t *Type) readNumber(text string, anyNotation bool) (string, flaw) {
	if anyNotation {
		text = plainNotation(text)
	}
	n, canonical, why := parseNumber(text, t.FractionDigits)
	switch {
	case why != valid:
		return "", why
	case !within(t.Ranges, n):
		return "", outOfRange
	case canonical:
		return text, valid
	}
	return n.Format(t.FractionDigits), valid
}

// parseNumber returns a number in units of its last fraction digit, and whether text is its
// canonical form (RFC 7950, sections 9.2.2 and 9.3.2).
func parseNumber(text string, fractionDigits int) (n Number, canonical bool, why flaw) {
	canonical = true
	if text != "" && (text[0] == '-' || text[0] == '+') {
		n.Negative, canonical, text = text[0] == '-', text[0] == '-', text[1:]
	}
	whole, fraction, point := text, "", false
	if fractionDigits > 0 {
		whole, fraction, point = strings.Cut(text, ".")
		canonical = canonical && point && (len(fraction) == 1 || !strings.HasSuffix(fraction, "0"))
	}
	if !allDigits(whole) || point && !allDigits(fraction) {
		return n, false, malformed
	}
	if len(fraction) > fractionDigits && strings.Trim(fraction[fractionDigits:], "0") != "" {
		return n, false, tooPrecise
	}
	for i := range len(whole) + fractionDigits {
		digit := byte('0')
		if i < len(whole) {
			digit = whole[i]
		} else if i-len(whole) < len(fraction) {
			digit = fraction[i-len(whole)]
		}
		high, low := bits.Mul64(n.Abs, 10)
		var carry uint64
		if n.Abs, carry = bits.Add64(low, uint64(digit-'0'), 0); high != 0 || carry != 0 {
			return n, false, outOfRange
		}
	}
	if n.Negative && n.Abs == 0 {
		n.Negative, canonical = false, false
	}
	return n, canonical && (len(whole) == 1 || whole[0] != '0'), valid
}

// plainNotation respells a JSON number with no exponent and no fraction of zeros. It returns
// other text as it is.
func plainNotation(text string) string {
	const maxExponent = 64 // far beyond what any type holds
	mantissa, exponent := text, 0
	if i := strings.IndexAny(text, "eE"); i >= 0 {
		var err error
		if exponent, err = strconv.Atoi(text[i+1:]); err != nil || exponent < -maxExponent || exponent > maxExponent {
			return text
		}
		mantissa = text[:i]
	}
	unsigned := strings.TrimPrefix(mantissa, "-")
	sign := mantissa[:len(mantissa)-len(unsigned)]
	whole, fraction, point := strings.Cut(unsigned, ".")
	if !allDigits(whole) || point && !allDigits(fraction) {
		return text
	}
	if exponent == 0 && (!point || strings.Trim(fraction, "0") != "") {
		return mantissa
	}
	zeros := strings.Repeat("0", maxExponent)
	digits, at := zeros+whole+fraction+zeros, maxExponent+len(whole)+exponent
	whole, fraction = "0"+strings.TrimLeft(digits[:at], "0"), strings.TrimRight(digits[at:], "0")
	if len(whole) > 1 {
		whole = whole[1:]
	}
	if fraction == "" {
		return sign + whole
	}
	return sign + whole + "." + fraction
}

// decimalNotation respells the hexadecimal and octal that an integer's default may use (RFC 7950,
// section 9.2.1). It returns other text as it is.
func decimalNotation(text string) string {
	unsigned := strings.TrimLeft(text, "+-")
	n, err := strconv.ParseUint(unsigned, 0, 64)
	if err != nil {
		return text
	}
	return text[:len(text)-len(unsigned)] + strconv.FormatUint(n, 10)
}

func allDigits(text string) bool {
	for i := range len(text) {
		if !isDigit(text[i]) {
			return false
		}
	}
	return text != ""
}

func within(ranges []Range, n Number) bool {
	for _, r := range ranges {
		if !r.Max.less(n) {
			return !n.less(r.Min)
		}
	}
	return false
}

func formatRanges(ranges []Range, fractionDigits int) string {
	return listed(ranges, " | ", func(r Range) string {
		if r.Min == r.Max {
			return r.Min.Format(fractionDigits)
		}
		return r.Min.Format(fractionDigits) + ".." + r.Max.Format(fractionDigits)
	})
}
