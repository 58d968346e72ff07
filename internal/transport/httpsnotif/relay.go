package httpsnotif

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"mime"
	"net/http"
	"slices"
	"strings"

	"github.com/yangbridge/yangbridge/gateway"
	"github.com/yangbridge/yangbridge/internal/transport/ingest"
	"github.com/yangbridge/yangbridge/snmodel"
)

const (
	// smallBody is the most that a request can hold without waiting for room.
	smallBody = 32 << 10
	// roomSize is the bytes of larger bodies that a receiver holds at once. A still larger one is alone.
	roomSize = 64 << 20
)

var errNoRoom = errors.New("too many large notifications are arriving at once; send it again")

// relay answers 204 once the notification is durable. That goes for one that cannot be parsed too: it
// is stored as undecodable-event, and a sender that repeated it would get no further.
func (s *Source) relay(w http.ResponseWriter, r *http.Request) {
	if err := checkMediaType(r.Header); err != nil {
		s.refuse(w, r, http.StatusUnsupportedMediaType, ingest.DropMalformed, err)
		return
	}
	label, err := readLabel(r.Header)
	if err != nil {
		s.refuse(w, r, http.StatusBadRequest, ingest.DropMalformed, err)
		return
	}
	b := body{source: s, sender: senderOf(r.Context())}
	defer b.release()
	if err := b.read(r); errors.Is(err, errNoRoom) {
		s.refuse(w, r, http.StatusServiceUnavailable, ingest.DropOverload, err)
	} else if err != nil {
		s.refuse(w, r, http.StatusRequestTimeout, ingest.DropIncomplete, fmt.Errorf("the body has not arrived whole: %w", err))
	} else if err := s.store(r, label, &b); err != nil {
		s.refuse(w, r, http.StatusServiceUnavailable, ingest.DropStoreFailed, err)
	} else {
		w.WriteHeader(http.StatusNoContent)
	}
}

// checkMediaType takes none of the types that a web page can post unasked. The body itself shows which
// of the encodings it has.
func checkMediaType(header http.Header) error {
	mediaType, _, _ := mime.ParseMediaType(header.Get("Content-Type")) // it is empty if it is bad
	switch coding := header.Get("Content-Encoding"); {
	case coding != "" && !strings.EqualFold(coding, "identity"):
		return fmt.Errorf("the Content-Encoding is %.100q; send the notification uncompressed", coding)
	case slices.Contains(textTypes, mediaType), mediaType == "text/xml",
		mediaType == "application/cbor", mediaType == "application/yang-data+cbor":
		return nil
	}
	return fmt.Errorf("the Content-Type is %.100q; send application/json, application/xml or application/cbor", mediaType)
}

// body is a request's body or, if that is past the limit, its start.
type body struct {
	source *Source
	sender *sender
	data   bytes.Buffer
	size   int64
	// room is how much of the source's room it has.
	room int64
}

func (b *body) read(r *http.Request) error {
	keep := int64(ingest.MaxSize(b.source.engine))
	if r.ContentLength > keep {
		keep = min(keep, smallBody)
	} else if r.ContentLength >= 0 {
		keep = r.ContentLength
	}
	n, err := b.data.ReadFrom(io.LimitReader(r.Body, min(keep, smallBody)))
	if err == nil && n == smallBody && keep > smallBody {
		if err = b.reserve(r.Context(), keep); err == nil {
			b.data.Grow(int(max(0, r.ContentLength-n)) + bytes.MinRead)
			_, err = b.data.ReadFrom(io.LimitReader(r.Body, keep-n))
		}
	}
	if err != nil {
		return err
	}
	rest, err := io.Copy(io.Discard, r.Body)
	b.size = int64(b.data.Len()) + rest
	return err
}

// reserve leaves half of the request's time for reading the rest.
func (b *body) reserve(ctx context.Context, size int64) error {
	ctx, cancel := context.WithTimeout(ctx, b.source.config.Timeout/2)
	defer cancel()
	select {
	case b.sender.large <- struct{}{}:
	case <-ctx.Done():
		return errNoRoom
	}
	size = min(size, roomSize)
	if b.source.room.Acquire(ctx, size) != nil {
		<-b.sender.large
		return errNoRoom
	}
	b.room = size
	return nil
}

func (b *body) release() {
	if b.room > 0 {
		b.source.room.Release(b.room)
		<-b.sender.large
	}
}

func (s *Source) store(r *http.Request, l label, b *body) error {
	ctx, cancel := context.WithTimeout(r.Context(), s.config.Timeout)
	defer cancel()
	decoder := s.decoders.Get().(*ingest.Decoder)
	var event snmodel.Event
	if b.size > int64(b.data.Len()) {
		event = decoder.Oversize(b.data.Bytes(), b.size)
	} else {
		event, _ = decoder.Decode(ctx, s.namer.Configured(b.sender.address), b.data.Bytes()) // the event holds the error
	}
	hostname, tally := decoder.Envelope().Device, decoder.Take()
	s.decoders.Put(decoder)
	if err := ctx.Err(); err != nil { // it may not have had its turn to be decoded
		return s.unstored(err)
	}
	batch := gateway.Batch{Stream: s.config.Stream, Events: []snmodel.Event{event}}
	if l.device != "" && s.config.TrustDeviceNames {
		batch.Device = s.namer.Trusted(b.sender.address, l.device)
	} else {
		batch.Device = s.namer.Name(b.sender.address, cmp.Or(l.device, hostname))
	}
	if l.flow != "" { // a record of another gateway, which has reported its device's losses itself
		return s.storeOnce(r, l, batch, tally)
	}
	if change, ok := stateChangeOf(&event); ok {
		return s.storeChange(ctx, change, batch, tally)
	}
	return ingest.Store(ctx, s.engine, s.tracker, batch, tally)
}

// unstored counts a notification that has failed before the engine had it.
func (s *Source) unstored(cause error) error {
	s.engine.CountRefused(gateway.ReasonStoreFailed, 1)
	return ingest.StoreError(cause)
}
