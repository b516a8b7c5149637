<?php
// A queue that keeps a job in a second list until it is done. It takes the arguments of jobs.py.
[, $role, $group] = $argv;
$sentinels = array_slice($argv, 3);

function connect(string $group, array $sentinels): Redis
{
    [$host, $port] = explode(':', $sentinels[array_rand($sentinels)]);
    if ($group !== '-') {
        [$host, $port] = (new RedisSentinel($host, (int) $port))->getMasterAddrByName($group);
    }
    $redis = new Redis();
    $redis->connect($host, (int) $port, 1);
    $redis->setOption(Redis::OPT_READ_TIMEOUT, -1);
    return $redis;
}

// phpredis throws for some errors, and returns false for the others. Those are not ones that a worker expects.
function checked(Redis $redis, $reply)
{
    if ($reply === false) {
        throw $redis->getLastError() ? new LogicException($redis->getLastError()) : new RedisException('no reply');
    }
    return $reply;
}

function work(Redis $redis): void
{
    while ($redis->rpoplpush('taken', 'jobs'));
    while (true) {
        $name = checked($redis, $redis->brpoplpush('jobs', 'taken', 0));
        usleep(10000);
        echo "completed $name\n";
        checked($redis, $redis->multi()->lrem('taken', $name, 1)->incr('done')->exec());
    }
}

function add(Redis $redis): void
{
    static $n = 0;
    while (true) {
        $name = 'job-' . getmypid() . '-' . ++$n;
        checked($redis, $redis->lpush('jobs', $name));
        echo "added $name\n";
        usleep(10000);
    }
}

while (true) {
    try {
        ($role === 'work' ? 'work' : 'add')(connect($group, $sentinels));
    } catch (RedisException $error) {
        fwrite(STDERR, $error->getMessage() . "\n");
        usleep(100000);
    }
}
