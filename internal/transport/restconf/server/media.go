package server

import (
	"cmp"
	"mime"
	"strconv"
	"strings"

	"github.com/yangbridge/yangbridge/snmodel"
)

const (
	typeJSON   = "application/yang-data+json"
	typeXML    = "application/yang-data+xml"
	typeYANG   = "application/yang"
	typeEvents = "text/event-stream"
	// Many HTTP libraries say these by themselves. A form in a browser cannot.
	plainJSON = "application/json"
	plainXML  = "application/xml"
)

// encodingOf returns the encoding of a Content-Type, or "".
func encodingOf(contentType string) snmodel.Encoding {
	switch mediaType, _, _ := mime.ParseMediaType(contentType); mediaType { // it is empty if it is bad
	case typeJSON, plainJSON:
		return snmodel.EncodeJSON
	case typeXML, plainXML:
		return snmodel.EncodeXML
	}
	return ""
}

// negotiate returns the encoding that the client likes best, or else that of its request, or else
// JSON (RFC 8040 section 5.2).
func negotiate(accept, contentType string) (_ snmodel.Encoding, acceptable bool) {
	switch json, xml := quality(accept, typeJSON, plainJSON), quality(accept, typeXML, plainXML); {
	case json > xml:
		return snmodel.EncodeJSON, true
	case xml > json:
		return snmodel.EncodeXML, true
	default:
		return cmp.Or(encodingOf(contentType), snmodel.EncodeJSON), json > 0
	}
}

// quality returns how much an Accept header likes a media type, from 0 to 1. The range that names it
// most closely decides (RFC 9110 section 12.5.1). Later names are aliases of the first.
func quality(accept string, names ...string) float64 {
	if strings.TrimSpace(accept) == "" {
		return 1
	}
	kind, _, _ := strings.Cut(names[0], "/")
	names = append(names, kind+"/*", "*/*")
	closest, q := len(names), 0.0
	for item := range strings.SplitSeq(accept, ",") {
		name, parameters, _ := strings.Cut(item, ";")
		for i, known := range names[:closest] {
			if strings.EqualFold(strings.TrimSpace(name), known) {
				closest, q = i, weight(parameters)
			}
		}
	}
	return q
}

// weight returns the parameter q. One that is missing or malformed is 1.
func weight(parameters string) float64 {
	for parameter := range strings.SplitSeq(parameters, ";") {
		name, value, _ := strings.Cut(strings.TrimSpace(parameter), "=")
		if q, err := strconv.ParseFloat(value, 64); strings.EqualFold(name, "q") && err == nil && 0 <= q && q <= 1 {
			return q
		}
	}
	return 1
}
