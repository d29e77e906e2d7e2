"""The commands that ask for routes, trees and trips."""
