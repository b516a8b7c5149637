// Package version names this build and the Redis release whose behaviour it follows.
package version

// Redis is reported as redis_version, which clients use to pick commands.
const Redis = "7.2.4"

// Picket is this build's version. Release builds set it with the linker.
var Picket = "0.1.0"
