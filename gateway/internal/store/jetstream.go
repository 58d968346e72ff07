package store

import (
	"context"
	"encoding/base32"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

const (
	bucketName = "yangbridge"
	// The name of a log, in nameCode, follows these in its stream's name and subject.
	streamPrefix = "yangbridge-"
	logSubject   = "yangbridge.log."
	// requestTimeout allows for an fsync on a disk that is very busy.
	requestTimeout = time.Minute
	// duplicatesWindow is the shortest there is. Messages have no ids, and at each start the server
	// reads all that lie within it.
	duplicatesWindow = 100 * time.Millisecond
)

// nameCode spells any name with the characters that NATS allows, also for file systems that
// ignore case.
var nameCode = base32.StdEncoding.WithPadding(base32.NoPadding)

// streamConfig returns the stream of a log. It has no limits of its own: Log.Maintain decides what
// goes, and when.
func streamConfig(name string) jetstream.StreamConfig {
	code := nameCode.EncodeToString([]byte(name))
	return jetstream.StreamConfig{
		Name:        streamPrefix + code,
		Description: "the log of the stream " + name,
		Subjects:    []string{logSubject + code},
		Storage:     jetstream.FileStorage,
		AllowDirect: true,
		// No limit in effect, but it makes the server's files 4 MB instead of 8. The server reads a
		// whole file to find one message.
		MaxMsgsPerSubject: 1 << 62,
		Duplicates:        duplicatesWindow,
	}
}

// jetStreamRun is a run of messages on a NATS server that no other gateway uses.
type jetStreamRun struct {
	js      jetstream.JetStream
	stream  jetstream.Stream
	subject string
}

func (r *jetStreamRun) Append(ctx context.Context, n uint64, data []byte) error {
	_, err := r.js.Publish(ctx, r.subject, data, jetstream.WithExpectLastSequence(n-1))
	return err
}

func (r *jetStreamRun) Get(ctx context.Context, from uint64) (uint64, []byte, error) {
	// With a subject, the server answers with the next message at or after the sequence.
	msg, err := r.stream.GetMsg(ctx, from, jetstream.WithGetMsgSubject(r.subject))
	// It also says "not found" when it cannot read its files. And a message may have just been
	// appended, or the server may have just found that its last ones are damaged: so ask again.
	for tries := 1; errors.Is(err, jetstream.ErrMsgNotFound); tries++ {
		var info *jetstream.StreamInfo
		switch info, err = r.stream.Info(ctx); {
		case err != nil:
		case info.State.Msgs == 0 || from > info.State.LastSeq:
			err = ErrNotFound
		case tries == 3:
			err = fmt.Errorf("the store has message %d, but cannot read it", info.State.LastSeq)
		default:
			msg, err = r.stream.GetMsg(ctx, from, jetstream.WithGetMsgSubject(r.subject))
		}
	}
	// The server's checksum leaves out the length of a message's headers. If that is damaged, the
	// answer lacks the server's own, for which the client has no named error.
	if err != nil && strings.Contains(err.Error(), "header") && codeOf(err) == 0 {
		return from, nil, nil
	} else if err != nil {
		return 0, nil, err
	}
	return msg.Sequence, msg.Data, nil
}

func (r *jetStreamRun) Last(ctx context.Context) (uint64, error) {
	info, err := r.stream.Info(ctx)
	if err != nil {
		return 0, err
	}
	return info.State.LastSeq, nil
}

func (r *jetStreamRun) Trim(ctx context.Context, n uint64) error {
	if n <= 1 {
		return nil // to the server, sequence 0 means all
	}
	return r.stream.Purge(ctx, jetstream.WithPurgeSequence(n))
}
