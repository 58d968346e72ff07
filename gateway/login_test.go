package gateway

import (
	"crypto/tls"
	"os"
	"path/filepath"
	"testing"

	"github.com/nats-io/jwt/v2"
	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nkeys"

	"github.com/yangbridge/yangbridge/internal/testenv"
	"github.com/yangbridge/yangbridge/internal/testenv/natscluster"
	"github.com/yangbridge/yangbridge/snmodel"
)

// operator returns the options of a server that trusts one NATS operator, and the credentials file of a
// user in an account with JetStream.
func operator(t *testing.T) (adjust func(*server.Options), file string) {
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	newKey := func(prefix nkeys.PrefixByte) (nkeys.KeyPair, string) {
		key, err := nkeys.CreatePair(prefix)
		check(err)
		public, err := key.PublicKey()
		check(err)
		return key, public
	}
	operatorKey, operatorID := newKey(nkeys.PrefixByteOperator)
	accountKey, accountID := newKey(nkeys.PrefixByteAccount)
	_, systemID := newKey(nkeys.PrefixByteAccount)
	userKey, userID := newKey(nkeys.PrefixByteUser)

	account, accounts := jwt.NewAccountClaims(accountID), new(server.MemAccResolver)
	account.Limits.JetStreamLimits = jwt.JetStreamLimits{DiskStorage: jwt.NoLimit, Streams: jwt.NoLimit, Consumer: jwt.NoLimit}
	for _, claims := range []*jwt.AccountClaims{account, jwt.NewAccountClaims(systemID)} {
		signed, err := claims.Encode(operatorKey)
		check(err)
		check(accounts.Store(claims.Subject, signed))
	}
	user, err := jwt.NewUserClaims(userID).Encode(accountKey)
	check(err)
	seed, err := userKey.Seed()
	check(err)
	text, err := jwt.FormatUserConfig(user, seed)
	check(err)
	file = filepath.Join(t.TempDir(), "user.creds")
	check(os.WriteFile(file, text, 0o600))
	return func(o *server.Options) {
		o.TrustedKeys, o.AccountResolver, o.SystemAccount = []string{operatorID}, accounts, systemID
	}, file
}

func TestEachOtherLoginToAClusterWorksAndIsNeeded(t *testing.T) {
	t.Parallel()
	ca := testenv.NewCA(t)
	mutual := ca.ClientConfig(ca.Server())
	mutual.ClientCAs, mutual.ClientAuth = ca.Pool, tls.RequireAndVerifyClientCert
	trustOperator, credentials := operator(t)
	_, foreign := operator(t)
	for name, c := range map[string]struct {
		adjust       func(*server.Options)
		right, wrong Cluster
	}{
		"token":       {func(o *server.Options) { o.Authorization = "secret" }, Cluster{Token: "secret"}, Cluster{Token: "wrong"}},
		"credentials": {trustOperator, Cluster{CredentialsFile: credentials}, Cluster{CredentialsFile: foreign}},
		"certificate": {
			func(o *server.Options) { o.TLSConfig, o.TLSVerify = mutual, true },
			Cluster{TLS: ca.ClientConfig(ca.Client("gateway"))},
			Cluster{TLS: ca.ClientConfig()},
		},
	} {
		t.Run(name, func(t *testing.T) {
			urls := natscluster.Start(t, 1, c.adjust, func(o *server.Options) { o.TLSTimeout, o.AuthTimeout = 60, 60 }).URLs()
			c.right.URLs, c.wrong.URLs = urls, urls
			if e, err := Open(t.Context(), Config{Cluster: &c.wrong, Logger: quiet}); err == nil {
				t.Errorf("the wrong login was taken (%v)", e.Close())
			}
			e, err := Open(t.Context(), Config{Cluster: &c.right, Logger: quiet})
			if err != nil {
				t.Fatal(err)
			}
			ack, err := e.Publish(t.Context(), Batch{Device: "d", Events: []snmodel.Event{event("a")}})
			if closeErr := e.Close(); err != nil || closeErr != nil || ack.Stored.Last != 1 {
				t.Errorf("got %+v, %v and %v", ack, err, closeErr)
			}
		})
	}
}
