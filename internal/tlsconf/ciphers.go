package tlsconf

import (
	"crypto/tls"
	"errors"
	"slices"
	"strings"
)

// openSSLNames are the TLS 1.2 suites that Go holds to be secure.
var openSSLNames = map[string]uint16{
	"ECDHE-ECDSA-AES128-GCM-SHA256": tls.TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256,
	"ECDHE-ECDSA-AES256-GCM-SHA384": tls.TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384,
	"ECDHE-ECDSA-CHACHA20-POLY1305": tls.TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256,
	"ECDHE-ECDSA-AES128-SHA":        tls.TLS_ECDHE_ECDSA_WITH_AES_128_CBC_SHA,
	"ECDHE-ECDSA-AES256-SHA":        tls.TLS_ECDHE_ECDSA_WITH_AES_256_CBC_SHA,
	"ECDHE-RSA-AES128-GCM-SHA256":   tls.TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256,
	"ECDHE-RSA-AES256-GCM-SHA384":   tls.TLS_ECDHE_RSA_WITH_AES_256_GCM_SHA384,
	"ECDHE-RSA-CHACHA20-POLY1305":   tls.TLS_ECDHE_RSA_WITH_CHACHA20_POLY1305_SHA256,
	"ECDHE-RSA-AES128-SHA":          tls.TLS_ECDHE_RSA_WITH_AES_128_CBC_SHA,
	"ECDHE-RSA-AES256-SHA":          tls.TLS_ECDHE_RSA_WITH_AES_256_CBC_SHA,
}

// cipherSuites reads an OpenSSL cipher list: names, keywords joined by "+", and exclusions with "!" or "-".
// A word that matches no suite here adds or removes nothing, as in OpenSSL. nil means Go's defaults.
func cipherSuites(list string) ([]uint16, error) {
	if list == "" {
		return nil, nil
	}
	var allowed, excluded []uint16
	for _, word := range strings.FieldsFunc(list, func(r rune) bool { return strings.ContainsRune(":, ", r) }) {
		for name, id := range openSSLNames {
			switch {
			case !matchesCipher(name, strings.TrimLeft(word, "!-")):
			case word[0] == '!' || word[0] == '-':
				excluded = append(excluded, id)
			default:
				allowed = append(allowed, id)
			}
		}
	}
	allowed = slices.DeleteFunc(allowed, func(id uint16) bool { return slices.Contains(excluded, id) })
	if len(allowed) == 0 {
		return nil, errors.New("tls-ciphers: none of these suites is available; Picket has ECDHE with AES or ChaCha20")
	}
	slices.Sort(allowed)
	return slices.Compact(allowed), nil
}

// cipherKeywords maps a keyword to the part of a name that it selects.
var cipherKeywords = map[string]string{
	"ALL": "", "DEFAULT": "", "HIGH": "", "ECDH": "", "ECDHE": "", "EECDH": "", "kEECDH": "", "kECDHE": "",
	"aRSA": "-RSA-", "ECDSA": "-ECDSA-", "aECDSA": "-ECDSA-", "AES": "-AES", "AES128": "-AES128-", "AES256": "-AES256-",
	"AESGCM": "-GCM-", "CHACHA20": "-CHACHA20-", "SHA": "-SHA-", "SHA1": "-SHA-",
}

func matchesCipher(name, word string) bool {
	for keyword := range strings.SplitSeq(word, "+") {
		if part, ok := cipherKeywords[keyword]; !ok || !strings.Contains(name+"-", part) {
			return name == word
		}
	}
	return true
}
