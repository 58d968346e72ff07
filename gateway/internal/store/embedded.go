package store

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"sync/atomic"

	"github.com/gofrs/flock"
	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
)

// embedded is a [Medium] on a NATS server inside this process.
type embedded struct {
	*jetStream
	dir    string
	lock   *flock.Flock
	server *server.Server
	conn   *nats.Conn
}

// OpenEmbedded starts a JetStream server that keeps its files in dir, listens on no port, and syncs
// each write before it acknowledges it. Only one process at a time can use dir.
func OpenEmbedded(ctx context.Context, dir string, log *slog.Logger) (Medium, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("creating the data directory: %w", err)
	}
	e := &embedded{dir: dir, lock: flock.New(filepath.Join(dir, "lock"))}
	if locked, err := e.lock.TryLock(); err != nil {
		return nil, fmt.Errorf("locking the data directory %s: %w", dir, err)
	} else if !locked {
		return nil, fmt.Errorf("the data directory %s is in use by another gateway; stop that one, or choose another data-dir", dir)
	}
	if err := e.start(ctx, log); err != nil {
		return nil, errors.Join(fmt.Errorf("opening the store in %s: %w", dir, err), e.Close())
	}
	return e, nil
}

func (e *embedded) start(ctx context.Context, log *slog.Logger) (err error) {
	e.server, err = server.NewServer(&server.Options{
		ServerName: "yangbridge",
		DontListen: true,
		NoSigs:     true,
		JetStream:  true,
		StoreDir:   e.dir,
		SyncAlways: true,
		// Retention bounds the size. The server's own limit follows the free space at each start,
		// and would refuse a store that has grown since.
		JetStreamMaxStore:      1 << 60,
		JetStreamMaxMemory:     1 << 20,
		MaxPending:             1 << 30,
		DisableJetStreamBanner: true,
	})
	if err != nil {
		return err
	}
	logger := &serverLog{log: log.With("part", "store")}
	e.server.SetLogger(logger, false, false)
	e.server.Start()
	if fatal := logger.fatal.Load(); fatal != nil {
		return errors.New(*fatal)
	}
	if !e.server.ReadyForConnections(requestTimeout) {
		return errors.New("the embedded NATS server did not start")
	}
	if e.conn, err = nats.Connect("", nats.InProcessServer(e.server), nats.MaxReconnects(-1), nats.Timeout(requestTimeout)); err != nil {
		return err
	}
	e.jetStream, err = openJetStream(ctx, e.conn)
	return err
}

func (e *embedded) FreeSpace() (uint64, bool) { return freeSpace(e.dir) }

func (e *embedded) Close() error {
	if e.conn != nil {
		e.conn.Close()
	}
	if e.server != nil {
		e.server.Shutdown()
		e.server.WaitForShutdown()
	}
	return e.lock.Unlock()
}

// serverLog passes on the NATS server's warnings and errors.
type serverLog struct {
	log   *slog.Logger
	fatal atomic.Pointer[string]
}

func (l *serverLog) Noticef(format string, v ...any) { l.log.Debug(fmt.Sprintf(format, v...)) }
func (l *serverLog) Warnf(format string, v ...any)   { l.log.Warn(fmt.Sprintf(format, v...)) }
func (l *serverLog) Errorf(format string, v ...any)  { l.log.Error(fmt.Sprintf(format, v...)) }
func (l *serverLog) Debugf(string, ...any)           {}
func (l *serverLog) Tracef(string, ...any)           {}

func (l *serverLog) Fatalf(format string, v ...any) {
	text := fmt.Sprintf(format, v...)
	l.fatal.CompareAndSwap(nil, &text)
	l.log.Error(text)
}
