package xpath

import (
	"math"
	"strconv"
	"strings"

	"github.com/yangbridge/yangbridge/snmodel/filter/internal/names"
)

// numberLength returns the length of the Number (XPath 1.0 section 3.7) that starts text.
func numberLength(text string) int {
	end := digitsEnd(text, 0)
	if strings.HasPrefix(text[end:], ".") {
		end = digitsEnd(text, end+1)
	}
	if text[:end] == "." {
		return 0
	}
	return end
}

func digitsEnd(text string, i int) int {
	for i < len(text) && '0' <= text[i] && text[i] <= '9' {
		i++
	}
	return i
}

// parseNumber is number() of a string, which takes no plus sign and no exponent.
func parseNumber(text string) float64 {
	text = strings.Trim(text, names.Space)
	if unsigned := strings.TrimPrefix(text, "-"); unsigned == "" || numberLength(unsigned) != len(unsigned) {
		return math.NaN()
	}
	x, _ := strconv.ParseFloat(text, 64) // the only error is overflow, which gives an infinity
	return x
}

// formatNumber is string() of a number: no exponent, and as many digits as tell it from any other.
func formatNumber(x float64) string {
	switch {
	case x == 0:
		return "0"
	case math.IsInf(x, 1):
		return "Infinity"
	case math.IsInf(x, -1):
		return "-Infinity"
	}
	return strconv.FormatFloat(x, 'f', -1, 64)
}

// round rounds halves up and keeps the sign. Adding 0.5 would itself round.
func round(x float64) float64 {
	r := math.Floor(x)
	if x-r >= 0.5 {
		r++
	}
	return math.Copysign(r, x)
}

// parseJSONNumber reads a number that no schema describes, which may have an exponent.
func parseJSONNumber(text string) float64 {
	x, err := strconv.ParseFloat(text, 64)
	if err != nil && !math.IsInf(x, 0) {
		return math.NaN()
	}
	return x
}
