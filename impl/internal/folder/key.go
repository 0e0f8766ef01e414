package folder

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"os"
	"runtime"
	"strings"

	"github.com/becp/becp/internal/textfile"
)

const keyPrefix = "ed25519:"

// FormatKey spells a public key as the cluster file and the members file do.
func FormatKey(key ed25519.PublicKey) string {
	return keyPrefix + base64.RawURLEncoding.EncodeToString(key)
}

func parseKey(text string) (ed25519.PublicKey, error) {
	if len(text) > len(keyPrefix) && strings.EqualFold(text[:len(keyPrefix)], keyPrefix) {
		key, err := base64.RawURLEncoding.DecodeString(text[len(keyPrefix):])
		if err == nil && len(key) == ed25519.PublicKeySize {
			return key, nil
		}
	}
	return nil, fmt.Errorf("%s is not a public key, which is %q and 43 more characters", textfile.Quote(text), keyPrefix)
}

func writeNewKey(path string) (ed25519.PublicKey, error) {
	public, private, err := ed25519.GenerateKey(rand.Reader)
	if err != nil {
		return nil, err
	}
	der, err := x509.MarshalPKCS8PrivateKey(private)
	if err != nil {
		return nil, err
	}
	return public, writeFile(path, string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der})), secretMode)
}

func readKey(path string) (ed25519.PrivateKey, error) {
	text, err := readSecret(path)
	if err != nil {
		return nil, err
	}
	if block, _ := pem.Decode(text); block != nil {
		parsed, _ := x509.ParsePKCS8PrivateKey(block.Bytes) // a failure leaves nil, which is no key either
		if key, ok := parsed.(ed25519.PrivateKey); ok {
			return key, nil
		}
	}
	return nil, textfile.Errorf(path, 0, "not an Ed25519 private key in PEM (PKCS #8) form")
}

const (
	minTokenLength = 16   // out of reach of guessing
	maxTokenLength = 4096 // well within the API's limit on headers
)

// ReadToken reads the bearer token of the HTTP API from a file.
func ReadToken(path string) (string, error) {
	text, err := readSecret(path)
	if err != nil {
		return "", err
	}
	token := strings.TrimSpace(string(text))
	if len(token) < minTokenLength || len(token) > maxTokenLength || strings.ContainsFunc(token, func(c rune) bool { return c <= ' ' || c > '~' }) {
		return "", textfile.Errorf(path, 0, "a token is one word of at least %d printable ASCII characters, up to the limit of %d", minTokenLength, maxTokenLength)
	}
	return token, nil
}

// readSecret refuses a file that is open to all users. Its group is trusted, because
// Kubernetes hands files to a container that way: as 0440 in a secret, and as 0660 on a volume.
func readSecret(path string) ([]byte, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	if mode := info.Mode().Perm(); mode&0o007 != 0 && runtime.GOOS != "windows" {
		return nil, textfile.Errorf(path, 0, "other users have access to this secret (mode %04o); run chmod 600 %s", mode, path)
	}
	return readText(path)
}
