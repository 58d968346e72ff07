package store

import (
	"context"
	"encoding/base32"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

const (
	bucketName = "yangbridge"
	// requestTimeout allows for an fsync on a disk that is very busy.
	requestTimeout = time.Minute
)

// nameCode spells any name with the characters that NATS allows, also for file systems that
// ignore case.
var nameCode = base32.StdEncoding.WithPadding(base32.NoPadding)

// jetStream is the part of a [Medium] for a NATS server that no other gateway uses.
type jetStream struct {
	js     jetstream.JetStream
	bucket jetstream.KeyValue
}

func openJetStream(ctx context.Context, conn *nats.Conn) (*jetStream, error) {
	js, err := jetstream.New(conn, jetstream.WithDefaultTimeout(requestTimeout))
	if err != nil {
		return nil, err
	}
	bucket, err := js.CreateOrUpdateKeyValue(ctx, jetstream.KeyValueConfig{Bucket: bucketName})
	if err != nil {
		return nil, fmt.Errorf("opening the key-value bucket: %w", err)
	}
	return &jetStream{js: js, bucket: bucket}, nil
}

// streamConfig returns the stream of a log. It has no limits of its own: Log.Maintain decides what
// goes, and when.
func streamConfig(name string) jetstream.StreamConfig {
	code := nameCode.EncodeToString([]byte(name))
	return jetstream.StreamConfig{
		Name:        "yangbridge-" + code,
		Description: "the log of the stream " + name,
		Subjects:    []string{"yangbridge.log." + code},
		Storage:     jetstream.FileStorage,
		AllowDirect: true,
		// No limit in effect, but it makes the server's files 4 MB instead of 8. The server reads a
		// whole file to find one message.
		MaxMsgsPerSubject: 1 << 62,
		// The shortest window there is. Messages have no ids, and at each start the server reads
		// all that lie within it.
		Duplicates: 100 * time.Millisecond,
	}
}

func (j *jetStream) Messages(ctx context.Context, name string) (Messages, error) {
	config := streamConfig(name)
	stream, err := j.js.CreateOrUpdateStream(ctx, config)
	if err != nil {
		return nil, err
	}
	return &jetStreamRun{js: j.js, stream: stream, subject: config.Subjects[0]}, nil
}

func (j *jetStream) Get(ctx context.Context, key string) ([]byte, error) {
	entry, err := j.bucket.Get(ctx, key)
	if errors.Is(err, jetstream.ErrKeyNotFound) {
		return nil, ErrNotFound
	} else if err != nil {
		return nil, err
	}
	return entry.Value(), nil
}

func (j *jetStream) Put(ctx context.Context, key string, value []byte) error {
	_, err := j.bucket.Put(ctx, key, value)
	return err
}

func (j *jetStream) Delete(ctx context.Context, key string) error { return j.bucket.Delete(ctx, key) }

func (j *jetStream) Keys(ctx context.Context, prefix string) ([]string, error) {
	lister, err := j.bucket.ListKeysFiltered(ctx, prefix+".>")
	if err != nil {
		return nil, err
	}
	var keys []string
	for key := range lister.Keys() {
		keys = append(keys, key)
	}
	return keys, ctx.Err()
}

type jetStreamRun struct {
	js      jetstream.JetStream
	stream  jetstream.Stream
	subject string
}

func (r *jetStreamRun) Append(ctx context.Context, n uint64, data []byte) error {
	_, err := r.js.Publish(ctx, r.subject, data, jetstream.WithExpectLastSequence(n-1))
	if e, ok := errors.AsType[*jetstream.APIError](err); ok && e.ErrorCode == jetstream.JSErrCodeStreamWrongLastSequence {
		return fmt.Errorf("%w; if this goes on, the newest file of the log is damaged, and a restart mends it", err)
	}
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
	if err != nil {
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
