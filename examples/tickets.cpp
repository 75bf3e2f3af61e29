#include <iostream>
#include <unilog/counter.hpp>
#include <unilog/kv.hpp>

int main() {
  unilog::Counter tickets{"tickets"};  // the same counter in every process
  unilog::Kv owners{"owners"};
  const std::string mine = std::to_string(tickets.add(1));
  owners.put(mine, "ada");
  std::cout << "ticket " << mine << " is " << *owners.get(mine) << "'s\n";
}
