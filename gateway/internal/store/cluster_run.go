package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

const (
	// recentBytes bounds the newest messages of a run that are kept in memory.
	recentBytes = 4 << 20
	// replicaTime is how long a read waits for any replica before it asks the leader.
	replicaTime = attemptTime / 2
	// muteTime is how long reads then go to the leader alone. NATS passes a share of them to a server
	// that has fallen silent, until it gives up the route to it.
	muteTime = time.Minute
)

// sharedRun is a run of messages that other gateways append to as well. The leader of its stream
// sends each new message to all of them, and what they miss of that they read.
type sharedRun struct {
	cluster       *Cluster
	stream        jetstream.Stream
	name, subject string
	down          atomic.Bool
	turns         turns
	subscriptions []*nats.Subscription
	// muteReplica is when a replica last left a read unanswered.
	muteReplica atomic.Pointer[time.Time]

	mu     sync.Mutex
	known  uint64   // the highest message that is known to exist
	recent [][]byte // the messages before number next
	next   uint64
	size   int
	news   chan struct{}
}

// Messages implements [Medium].
func (c *Cluster) Messages(ctx context.Context, name string) (Messages, error) {
	config, code := streamConfig(name), nameCode.EncodeToString([]byte(name))
	r := &sharedRun{cluster: c, name: config.Name, subject: config.Subjects[0]}
	r.turns = turns{run: r, subject: "yangbridge.turn." + code, waiting: map[string]uint64{}}
	config.Replicas, config.RePublish = c.replicas, &jetstream.RePublish{Source: r.subject, Destination: "yangbridge.tail." + code}
	var err error
	r.stream, err = c.openStream(ctx, config, func(ctx context.Context) error {
		_, err := c.js.CreateStream(ctx, config)
		return err
	})
	if err != nil {
		return nil, err
	}
	for subject, hear := range map[string]nats.MsgHandler{config.RePublish.Destination: r.hear, r.turns.subject: r.turns.hear} {
		s, err := c.conn.Subscribe(subject, hear)
		if err != nil {
			r.close()
			return nil, err
		}
		r.subscriptions = append(r.subscriptions, s)
	}
	return r, nil
}

func (r *sharedRun) close() {
	for _, s := range r.subscriptions {
		_ = s.Unsubscribe() // it fails only if the connection is closed
	}
}

func (r *sharedRun) hear(msg *nats.Msg) {
	const overhead = 256
	n := sequenceOf(msg)
	r.mu.Lock()
	defer r.mu.Unlock()
	if n != r.next {
		r.recent, r.size = nil, 0
	}
	r.recent, r.next, r.size = append(r.recent, msg.Data), n+1, r.size+len(msg.Data)+overhead
	for r.size > recentBytes {
		r.size -= len(r.recent[0]) + overhead
		r.recent[0], r.recent = nil, r.recent[1:]
	}
	r.known = max(r.known, n)
	r.tell()
}

// tell wakes all who wait for news. The caller holds r.mu.
func (r *sharedRun) tell() {
	if r.news != nil {
		close(r.news)
		r.news = nil
	}
}

// heard returns the highest message known to exist, and a channel that is closed when there is news
// of that or of the turns.
func (r *sharedRun) heard() (uint64, <-chan struct{}) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.news == nil {
		r.news = make(chan struct{})
	}
	return r.known, r.news
}

func (r *sharedRun) learn(n uint64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.known = max(r.known, n)
}

// Append returns errConflict if message n is another gateway's. An attempt that gets no answer is
// made again, which is safe since at most one can succeed.
//
// A refusal proves nothing by itself: an earlier attempt may have succeeded, or this one. For as a
// partition heals, a leader that has yet to learn that it is deposed answers beside the new one.
func (r *sharedRun) Append(ctx context.Context, n uint64, data []byte) error {
	repeated := false
	err := r.cluster.retry(ctx, &r.down, func(ctx context.Context) error {
		defer func() { repeated = true }()
		_, err := r.cluster.js.Publish(ctx, r.subject, data, jetstream.WithExpectLastSequence(n-1), jetstream.WithRetryAttempts(0))
		if !isConflict(err) {
			return err
		}
		switch m, err := r.occupant(ctx, n); {
		case errors.Is(err, ErrNotFound):
			return errUnsettled
		case err != nil:
			return err
		case m.Sequence != n && repeated:
			return errors.New("the write got no answer, and its place in the log has aged out since")
		case m.Sequence != n || !bytes.Equal(m.Data, data):
			return errConflict
		}
		return nil
	})
	if err == nil {
		r.learn(n)
	}
	return err
}

// occupant returns message n, which may still be on its way. If that has aged out, it returns a
// higher number.
func (r *sharedRun) occupant(ctx context.Context, n uint64) (leaderMessage, error) {
	for waiting, late := true, time.After(newsTime); waiting; {
		known, news := r.heard()
		if data, ok := r.recall(n); ok {
			return leaderMessage{Sequence: n, Data: data}, nil
		} else if known >= n {
			break
		}
		select {
		case <-news:
		case <-late:
			waiting = false
		}
	}
	m, err := r.cluster.askLeader(ctx, r.name, messageQuery{From: n, NextFor: r.subject})
	if errors.Is(err, ErrNotFound) {
		var first uint64
		if first, _, err = r.askExtent(ctx); err == nil && first <= n {
			err = ErrNotFound
		}
		m.Sequence = first
	}
	return m, err
}

// recall returns a message that is among the recent ones.
func (r *sharedRun) recall(n uint64) (data []byte, ok bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if back := r.next - n; n < r.next && back <= uint64(len(r.recent)) {
		return r.recent[uint64(len(r.recent))-back], true
	}
	return nil, false
}

func (r *sharedRun) Get(ctx context.Context, from uint64) (n uint64, data []byte, err error) {
	if data, ok := r.recall(from); ok {
		return from, data, nil
	}
	// A message never changes, so any replica that has it will do. Only the leader knows what is absent.
	if mute := r.muteReplica.Load(); !r.down.Load() && (mute == nil || time.Since(*mute) > muteTime) {
		direct, cancel := context.WithTimeout(ctx, replicaTime)
		defer cancel()
		if m, err := r.stream.GetMsg(direct, from); err == nil {
			return from, m.Data, nil
		} else if direct.Err() != nil && ctx.Err() == nil {
			r.muteReplica.Store(new(time.Now()))
		}
	}
	err = r.cluster.retry(ctx, &r.down, func(ctx context.Context) error {
		m, err := r.cluster.askLeader(ctx, r.name, messageQuery{From: from, NextFor: r.subject})
		if n, data = m.Sequence, m.Data; !errors.Is(err, ErrNotFound) {
			return err
		}
		first, last, err := r.askExtent(ctx)
		if err == nil && max(first, from) <= last {
			return errUnsettled
		}
		if err == nil {
			return ErrNotFound
		}
		return err
	})
	return n, data, err
}

func (r *sharedRun) askExtent(ctx context.Context) (first, last uint64, err error) {
	known, _ := r.heard()
	info, err := r.stream.Info(ctx)
	switch {
	case err != nil:
		return 0, 0, err
	case info.Cluster != nil && info.Config.Replicas > 1 && info.Cluster.Leader == "": // a replica has answered
		return 0, 0, errUnsettled
	case info.State.LastSeq < known:
		return 0, 0, fmt.Errorf("%w: the log had %d messages, and now has %d; if the servers have lost data, restart every gateway",
			errUnsettled, known, info.State.LastSeq)
	}
	r.learn(info.State.LastSeq)
	return max(info.State.FirstSeq, 1), info.State.LastSeq, nil
}

// extent returns the numbers of the first message held, and of the last one appended.
func (r *sharedRun) extent(ctx context.Context) (first, last uint64, err error) {
	err = r.cluster.retry(ctx, &r.down, func(ctx context.Context) error {
		first, last, err = r.askExtent(ctx)
		return err
	})
	return first, last, err
}

func (r *sharedRun) Last(ctx context.Context) (uint64, error) {
	_, last, err := r.extent(ctx)
	return last, err
}

func (r *sharedRun) Trim(ctx context.Context, n uint64) error {
	if n <= 1 {
		return nil // to the server, sequence 0 means all
	}
	return r.cluster.retry(ctx, &r.down, func(ctx context.Context) error {
		return r.stream.Purge(ctx, jetstream.WithPurgeSequence(n))
	})
}

// turns is the queue of the gateways that wait to append to a run. Without it the one that wrote
// last would always be the first to write again. It is only advice: the log is safe whatever is lost
// of it. The run's lock guards it.
type turns struct {
	run     *sharedRun
	subject string
	// waiting has the other gateways, each with the message that was next when it began to wait.
	waiting map[string]uint64
	// written is the last message of the gateways that have left the queue.
	written uint64
}

const (
	turnWanted = "wait"
	turnOver   = "done"
)

func (t *turns) say(what string, message uint64) {
	c := t.run.cluster
	_ = c.conn.Publish(t.subject, fmt.Append(nil, what, " ", c.id, " ", message))
}

func (t *turns) hear(msg *nats.Msg) {
	var what, id string
	var message uint64
	if _, err := fmt.Sscan(string(msg.Data), &what, &id, &message); err != nil || id == t.run.cluster.id {
		return
	}
	t.run.mu.Lock()
	defer t.run.mu.Unlock()
	if what == turnWanted {
		t.waiting[id] = message
	} else {
		delete(t.waiting, id)
		t.written = max(t.written, message)
	}
	t.run.tell()
}

// first returns who is first in the queue, or "" if that is this gateway, which waits since a message.
func (t *turns) first(since uint64) (id string, written uint64) {
	t.run.mu.Lock()
	defer t.run.mu.Unlock()
	id = t.run.cluster.id
	for other, theirs := range t.waiting {
		if theirs < since || theirs == since && other < id {
			id, since = other, theirs
		}
	}
	if id == t.run.cluster.id {
		id = ""
	}
	return id, t.written
}

// skip forgets a gateway that does not take its turn.
func (t *turns) skip(id string) {
	t.run.mu.Lock()
	defer t.run.mu.Unlock()
	delete(t.waiting, id)
	t.written = 0
}
