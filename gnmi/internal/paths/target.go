package paths

import (
	"strings"

	"github.com/yangbridge/yangbridge/snmodel"
)

// Target is the target of a request: DEVICE or "*", with "@STREAM" after it or not, or nothing.
type Target struct {
	// Text is as the client gave it.
	Text string
	// Device is empty if the target spans devices, and Stream if it names none.
	Device, Stream string
	// Wildcard is set if the device is "*".
	Wildcard bool
}

// ParseTarget reads a target. An error is a [*snmodel.Error].
func ParseTarget(text string) (Target, error) {
	device, stream, hasStream := strings.Cut(text, "@")
	t := Target{Text: text, Stream: stream, Wildcard: device == anyName}
	var err error
	if !t.Wildcard && text != "" {
		t.Device, err = device, snmodel.CheckName(device)
	}
	if err == nil && hasStream {
		err = snmodel.CheckName(stream)
	}
	if err != nil {
		return t, snmodel.InvalidValue.Errorf("the target %.64q: %v; write DEVICE, *, DEVICE@STREAM or *@STREAM", text, err)
	}
	return t, nil
}
