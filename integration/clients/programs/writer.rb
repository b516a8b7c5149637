# Arguments: the group's name, then each sentinel as host:port.
require "redis"

$stdout.sync = true
name, *addrs = ARGV
sentinels = addrs.map { |addr| addr.split(":") }.map { |host, port| { host: host, port: port.to_i } }
client = Redis.new(url: "redis://#{name}", sentinels: sentinels, role: :master)
1.step do |n|
  begin
    client.sadd("written", [n])
    puts "wrote #{n}"
  rescue Redis::BaseError => e
    warn e.message
  end
  sleep 0.005
end
