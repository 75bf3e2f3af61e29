#include <iostream>
#include <unilog/shared.hpp>

#include "bank.hpp"

int main() try {
  unilog::Shared<Bank> bank{"bank"};
  bank.call<&Bank::deposit>("ada", 100);
  bank.call<&Bank::transfer>("ada", "bob", 30);
  std::cout << "bob has " << bank.call<&Bank::balance>("bob") << '\n';
} catch (const unilog::Error& error) {
  std::cerr << "bank: " << error.what() << '\n';
  return 1;
}
